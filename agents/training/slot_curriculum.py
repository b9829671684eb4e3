"""The mixes of sizes, SNRs and packets that the shipped one-slot agents train on."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from urllc_env.instances.scenario import SCENARIOS, Scenario
from urllc_env.instances.sources import ProblemSource
from urllc_env.physics.channels import rayleigh
from urllc_env.physics.problem import ProblemBatch

NAMED = ("hotspot", "mixed", "dense", "ultra-dense")
LOUD_SNRS_DB = (2.0, 56.0)
_PROBLEMS_PER_SETTING = 8
_POWER = 10.0


@dataclass(frozen=True)
class SlotCurriculum(ProblemSource):
    """The named scenarios and random ones, padded to one size with all-zero users and antennas."""

    shares: tuple[float, ...]
    """Of the problems, for each of `NAMED`. The rest are random settings."""
    num_users: int = 36
    num_antennas: int = 12
    loud_share: float = 0.0
    """Of the problems, so many take an SNR from all of `LOUD_SNRS_DB`."""

    def draw(self, rng: np.random.Generator, count: int) -> ProblemBatch:
        channels = np.zeros((count, self.num_users, self.num_antennas), np.complex128)
        targets = np.ones((count, self.num_users))
        names, shares = [*NAMED, None], [*self.shares, 1 - sum(self.shares)]
        for first in range(0, count, _PROBLEMS_PER_SETTING):
            name = names[rng.choice(len(names), p=shares)]
            scenario = SCENARIOS[name] if name else self._random_scenario(rng)
            if self.loud_share and rng.random() < self.loud_share:
                scenario = replace(scenario, snr_db=rng.uniform(*LOUD_SNRS_DB))
            drawn = scenario.draw(rng, min(_PROBLEMS_PER_SETTING, count - first))
            if name is None and rng.random() < 0.4:
                _correlate(rng, drawn)
            block = slice(first, first + len(drawn)), slice(scenario.num_users)
            scale = np.sqrt(drawn.power / _POWER)
            channels[*block, : scenario.num_antennas] = drawn.channels * scale
            targets[block] = drawn.sinr_targets
        return ProblemBatch(channels, targets, _POWER)

    def describe(self) -> dict[str, Any]:
        fields = {name: value for name, value in vars(self).items() if value}
        return {"name": "curriculum", **fields, "shares": list(self.shares)}

    def validation_scenarios(self) -> list[Scenario]:
        """The random sizes are beyond exact search; the named scenarios are not."""
        loud = [("hotspot", 30.0), ("dense", 30.0), ("dense", 50.0)] if self.loud_share else []
        return [
            *map(SCENARIOS.__getitem__, NAMED),
            *(replace(SCENARIOS[n], snr_db=s) for n, s in loud),
        ]

    def _random_scenario(self, rng: np.random.Generator) -> Scenario:
        num_antennas = int(rng.integers(2, self.num_antennas + 1))
        packets = [(256,), (256,), (128,), (64,), (384,), (64, 128, 256), (32, 256, 512)]
        bits = packets[rng.integers(len(packets))]
        most = self.num_users if min(bits) >= 256 else 20  # short packets make for long episodes
        return Scenario(
            num_users=int(rng.integers(2, min(most, 5 * num_antennas) + 1)),
            num_antennas=num_antennas,
            snr_db=rng.triangular(0, 10, 30),
            bits_choices=bits,
            error_prob_choices=(1e-5, 1e-7, 1e-9),
            cell_radius=rng.triangular(10, 30, 100),
        )


def _correlate(rng: np.random.Generator, problems: ProblemBatch) -> None:
    """Squeeze the users into fewer directions, as measured and ray-traced channels are."""
    count, _, num_antennas = problems.channels.shape
    spectrum = rng.uniform(0.2, 0.9) ** np.arange(num_antennas)
    spread = np.broadcast_to(spectrum / spectrum.sum(), (count, num_antennas))
    problems.channels = problems.channels @ rayleigh(rng, spread, num_antennas)
