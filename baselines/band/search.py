"""`band-search`: a rule weights each user in each block, and refills go on until the time is up."""

from dataclasses import KW_ONLY, dataclass
from functools import cache
from time import perf_counter
from typing import ClassVar

import numpy as np

from baselines.band.lookahead import Lookahead
from baselines.band.refill import AGENTS_LATER_POWER, AGENTS_PACE, Pace, Refill, agents_steps
from baselines.tuning.parameters import Parameter, values_of
from urllc_env.arrays import Floats, as_positive, require_count
from urllc_env.decoding.band import costs_of
from urllc_env.decoding.weights import heaviest_schedule
from urllc_env.physics.band import BandSchedule
from urllc_env.physics.problem import BandProblem, SlotProblem


@dataclass(frozen=True)
class BandSearch:
    """Stops after `time_limit` seconds, so its result depends on the machine.

    A user's cost in a block is the share of the budget that it needs alone, up to 1.
    """

    time_limit: float = 0.01
    seed: int = 0
    _: KW_ONLY
    rise: float = 0.0857
    """As in `Pace`, as are the next two."""
    decay: float = 0.07
    noise: float = 0.05
    hardness: float = 4.2
    """A user's weight starts at 1 + this × its least cost in any block."""
    thrift: float = 0.28
    """In each block, it is divided by 1 + this × its cost there."""
    mean_hardness: float = 0.0
    """Added to the first, times the user's mean cost over the blocks."""
    most_weight: float = 20.0
    """No weight starts higher, so that a user who takes a whole block does not push others out."""
    guidance: float = 0.0
    """The first pass takes the weights to this power, times `lookahead`'s with the next two."""
    later_power: float = Lookahead.later_power
    here_power: float = Lookahead.here_power

    tunable: ClassVar[dict[str, Parameter]] = {
        **dict.fromkeys(("rise", "noise", "hardness", "thrift"), Parameter(0.5, log=True)),
        "decay": Parameter(0.5, high=1, log=True),
        "mean_hardness": Parameter(1.0, 0),
        "most_weight": Parameter(0.7, 1, log=True),
        "guidance": Parameter(0.3, -5, 5),
        "later_power": Parameter(0.12, -5, 5),
        "here_power": Parameter(0.05, -5, 5),
    }

    def __post_init__(self) -> None:
        as_positive("time_limit", self.time_limit)
        require_count("seed", self.seed, least=0)
        values_of(self)
        load_kernels()

    def __call__(self, band: SlotProblem) -> BandSchedule:
        require_known_channels(band, "band-search")
        started, search = perf_counter(), self.start(band)
        # Verifying the answer takes about a fifth of what finding the first one did.
        search.run_until(started + self.time_limit - (perf_counter() - started) / 5)
        return search.schedule()

    def start(self, band: SlotProblem) -> Refill:
        costs = costs_of(band)
        pace = Pace(float(self.rise), float(self.decay), float(self.noise))
        return Refill(band, costs, *self.weights(band, costs), pace, self.seed)

    def weights(self, band: SlotProblem, costs: Floats) -> tuple[Floats, Floats]:
        """(B, K) each: for the first pass, and for the refills."""
        loads = np.minimum(costs, 1)
        own = 1 + self.hardness * loads.min(axis=0) + self.mean_hardness * loads.mean(axis=0)
        base = np.minimum(own, self.most_weight) / (1 + self.thrift * loads)
        ahead = Lookahead(self.later_power, self.here_power).weights(band, costs)
        return ahead * base**self.guidance, base


@dataclass(frozen=True)
class Control:
    """The agent's first pass and its number of refills, with `rule`'s weights for its network."""

    rule: BandSearch

    def __call__(self, band: SlotProblem) -> BandSchedule:
        if band.error_variance is not None:
            return heaviest_schedule(band, self.rule.weights(band, costs_of(band))[0])
        search = self.rule.start(band)
        search.advance(agents_steps(band.num_blocks))
        return search.schedule()


def constant_control() -> Control:
    """A constant network leaves only what the agent takes from `lookahead`."""
    return Control(
        BandSearch(
            most_weight=1,
            thrift=1e-12,
            later_power=AGENTS_LATER_POWER,
            here_power=0,
            **AGENTS_PACE._asdict(),
        )
    )


def require_known_channels(band: SlotProblem, method: str) -> None:
    if band.error_variance is not None:
        raise ValueError(f"{method} needs known channels on a band; use lookahead or blockwise")


@cache
def load_kernels() -> None:
    """Compiling, or reading the cache, must not eat the first band's time."""
    band, ones = BandProblem(np.ones((1, 2, 1)), 2, 10), np.ones((1, 2))
    search = Refill(band, costs_of(band), ones, ones, AGENTS_PACE)
    search.advance(1)
    search.schedule()
