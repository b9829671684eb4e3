"""The mixes of settings that the shipped agents train on, by name."""

from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

import baselines
from agents.training.network_curriculum import NetworkCurriculum
from agents.training.site_curriculum import SiteCurriculum
from agents.training.slot_curriculum import SlotCurriculum
from urllc_env.instances.scenario import SCENARIOS, Scenario
from urllc_env.instances.sources import ProblemSource
from urllc_env.physics.problem import ProblemBatch
from urllc_env.simulation.traffic import Traffic

TRAFFIC_SETTINGS: dict[str, tuple[Scenario, Traffic]] = {
    "default": (SCENARIOS["hotspot"], Traffic()),
    "light": (SCENARIOS["hotspot"], Traffic(arrival_rate=0.2)),
    "bursty": (SCENARIOS["hotspot"], Traffic(arrivals="bursty", arrival_rate=0.25)),
    "periodic": (SCENARIOS["hotspot"], Traffic(arrivals="periodic", arrival_rate=0.25, deadline=3)),
    "patient": (SCENARIOS["hotspot"], Traffic(deadline=8)),
    "fast": (SCENARIOS["hotspot"], Traffic(correlation=0.2)),
    "dense": (SCENARIOS["dense"], Traffic()),
    "mixed": (SCENARIOS["mixed"], Traffic()),
}
"""What the traffic agent is judged on."""


def _pick(rng: np.random.Generator, options: list[Any], weights: list[float]) -> Any:
    """One of `options`, with chances in proportion to `weights`."""
    return options[rng.choice(len(options), p=np.divide(weights, sum(weights)))]


@dataclass(frozen=True)
class TrafficCurriculum(ProblemSource):
    """Random cells and traffic, at 36 to 95 % of the load that the cell can serve."""

    num_users: int = 8
    num_antennas: int = 4

    def setting(self, rng: np.random.Generator) -> tuple[Scenario, Traffic]:
        scenario = _pick(
            rng,
            [*map(SCENARIOS.__getitem__, ("hotspot", "mixed", "dense")), None],
            [5, 1.2, 1.2, 2.6],
        )
        if scenario is None:
            antennas = _pick(rng, [2, 3, 4, 6, 8], [1, 1, 4, 1, 1])
            scenario = Scenario(
                num_users=int(rng.integers(antennas + 2, min(4 * antennas, 20) + 1)),
                num_antennas=antennas,
                cell_radius=rng.uniform(20, 45),
                bits_choices=_pick(rng, [(256,), (128,), (64, 128, 256)], [4, 1, 1]),
            )
        snr_db = _pick(rng, [10.0, rng.uniform(7, 16), rng.uniform(16, 40)], [5.5, 2, 2.5])
        scenario = replace(scenario, snr_db=snr_db)
        drawn = scenario.draw(rng, 24)
        greedy = baselines.make("greedy")
        capacity = np.mean([greedy(drawn.problem(row)).count for row in range(len(drawn))])
        kind = _pick(rng, ["bernoulli", "bursty", "periodic"], [6.5, 1.7, 1.8])
        deadline = _pick(rng, [1, 2, 3, 4, 5, 6, 8, 10], [0.1, 1, 2, 5, 0.6, 0.8, 1.5, 0.3])
        # Long deadlines, steady arrivals and strong signals need more load before anything is lost.
        least_load = 0.46 + 0.05 * max(deadline - 4, 0)
        if kind == "periodic":
            least_load += 0.1
        if snr_db > 16:
            least_load += 0.2
        load = rng.uniform(min(least_load, 0.82), 0.95)
        burst = {}
        if kind == "bursty":
            load -= 0.1
            burst["burst_length"] = _pick(rng, [4.0, rng.uniform(2, 10)], [1, 1])
        return scenario, Traffic(
            arrivals=kind,
            arrival_rate=float(np.clip(load * capacity / scenario.num_users, 0.02, 0.65)),
            deadline=deadline,
            correlation=_pick(rng, [0.9, rng.uniform(0, 0.5), rng.uniform(0.5, 0.99)], [6, 2, 2]),
            episode_length=int(rng.integers(30, 110)),
            **burst,
        )

    def draw(self, rng: np.random.Generator, count: int) -> ProblemBatch:
        return self.setting(rng)[0].draw(rng, count)

    def describe(self) -> dict[str, Any]:
        return {"name": "curriculum-traffic"}

    def validation_scenarios(self) -> list[Scenario]:
        return [scenario for scenario, _ in TRAFFIC_SETTINGS.values()]


@dataclass(frozen=True)
class BandCurriculum(ProblemSource):
    """`band`, `wide`, and random sizes, SNRs and block correlations. A draw has one setting."""

    num_users: int = 32
    num_antennas: int = 4
    num_blocks: int = 8

    def draw(self, rng: np.random.Generator, count: int) -> ProblemBatch:
        scenario = _pick(rng, [SCENARIOS["band"], SCENARIOS["wide"], None], [4, 1.5, 4.5])
        if scenario is None:
            antennas = _pick(rng, [2, 3, 4, 6, 8], [1, 1, 4, 1, 1])
            blocks = int(rng.integers(2, 13))
            scenario = Scenario(
                num_users=int(np.clip(rng.uniform(0.6, 1.5) * blocks * antennas, 4, 56)),
                num_antennas=antennas,
                num_blocks=blocks,
                cell_radius=rng.uniform(25, 70),
                snr_db=_pick(rng, [rng.uniform(5, 17), rng.uniform(17, 45)], [4, 1]),
                block_correlation=_pick(rng, [0.9, rng.uniform(0, 0.99)], [1, 2]),
                bits_choices=_pick(rng, [(256,), (128,), (64, 128, 256)], [6, 1, 1]),
            )
        return cast(Scenario, scenario).draw(rng, count)

    def describe(self) -> dict[str, Any]:
        return {"name": "curriculum-band"}

    def validation_scenarios(self) -> list[Scenario]:
        return [SCENARIOS["band"], SCENARIOS["wide"]]


Mix = SlotCurriculum | TrafficCurriculum | BandCurriculum | NetworkCurriculum | SiteCurriculum
CURRICULA: dict[str, Mix] = {
    "curriculum": SlotCurriculum((0.08, 0.1, 0.17, 0.35)),
    # A small problem is only a few steps of the sequential environment, so it needs a larger share.
    "curriculum-small": SlotCurriculum((0.7, 0.04, 0.06, 0.1)),
    "curriculum-loud": SlotCurriculum((0.2, 0.12, 0.27, 0.21), loud_share=0.4),
    "curriculum-traffic": TrafficCurriculum(),
    "curriculum-band": BandCurriculum(),
    "curriculum-network": NetworkCurriculum(),
    "curriculum-sites": SiteCurriculum(),
}
