"""How far the compiled SCA agrees with its references: `solvers` or `checks`, then a count."""

import sys
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import cycle, islice, product
from unittest import mock

import numpy as np

from baselines.algorithm1 import Algorithm1, objective
from urllc_env import Problem, held_out_problems, make_scenario
from urllc_env.arrays import Bools, Complexes, Floats
from urllc_env.feasibility.checkers import check_batch
from urllc_env.feasibility.sca import check, steps
from urllc_env.physics.problem import ProblemBatch

_SCENARIOS = ("paper", "hotspot", "mixed", "dense", "ultra-dense")
_SNRS_DB = (-10, 0, 10, 20, 30, 40, 50, 60)
_BATCH = 2500


@dataclass(frozen=True)
class _Shadowed(Algorithm1):
    """Algorithm 1 on CVXPY, with each step also given to the compiled solver."""

    differences: list[float] = field(default_factory=list)

    def step(self, channels: Complexes, targets: Floats, kappa: Floats, beams: Complexes) -> None:
        before, shadow = kappa.copy(), kappa.copy()
        solved = steps.relaxed_step(channels, targets, self.mu, shadow, beams.copy())
        super().step(channels, targets, kappa, beams)
        ours, theirs = (objective(found, before, self.mu) for found in (shadow, kappa))
        self.differences.append(ours - theirs if solved else np.nan)


def _awkward(problem: Problem, kind: int) -> Problem:
    """Twin users, an all-zero user, 100 dB between users, or two equal antennas."""
    channels = problem.channels.copy()
    if kind == 0:
        channels[1] = channels[0]
    elif kind == 1:
        channels[0] = 0
    elif kind == 2:
        channels[0] *= 1e5
    else:
        channels[:, 1] = channels[:, 0]
    return Problem(channels * 1e-6, problem.sinr_targets, problem.power * 1e12)


def _instances(count: int) -> Iterator[Problem]:
    """Every scenario at every SNR in turn. Every third round is made awkward."""
    streams = [
        iter(held_out_problems(make_scenario(name, snr_db=snr_db), count))
        for name, snr_db in product(_SCENARIOS, _SNRS_DB)
    ]
    for index, stream in enumerate(islice(cycle(streams), count)):
        turn = index // len(streams)
        yield _awkward(next(stream), turn // 3 % 4) if turn % 3 == 2 else next(stream)


def compare_solvers(problems: list[Problem]) -> None:
    compiled, reference = Algorithm1(tuning=True), _Shadowed(tuning=True, solver="cvxpy")
    with mock.patch.object(
        Algorithm1, "program", autospec=True, side_effect=Algorithm1.program
    ) as fallback:
        ours = [compiled(problem) for problem in problems]
    leads = np.array([a.count - reference(p).count for a, p in zip(ours, problems, strict=True)])
    taken = sum(len(course) - 1 for answer in ours for course in answer.objectives)
    print(f"same count on {np.sum(leads == 0)} of {len(problems)} instances", end="; ")
    print(f"compiled serves more on {np.sum(leads > 0)}, fewer on {np.sum(leads < 0)}")
    print(f"the fallback ran in {fallback.call_count} of {taken} steps")
    gaps = np.array(reference.differences)
    print(f"on CVXPY's {len(gaps)} steps, compiled minus CVXPY's objective lies in", end=" ")
    print(f"[{np.nanmin(gaps):.1e}, {np.nanmax(gaps):.1e}]", end="; ")
    print(f"{np.sum(np.abs(gaps) > 1e-6)} beyond 1e-6, {np.isnan(gaps).sum()} not converged")


def _masks(count: int) -> Iterator[tuple[ProblemBatch, Bools, Floats]]:
    """Random masks with their least power over the budget. A tenth lie within 1 % of it."""
    rng = np.random.default_rng(0)
    for name, snr_db in islice(cycle(product(_SCENARIOS, _SNRS_DB)), count // _BATCH):
        batch = make_scenario(name, snr_db=snr_db).draw(rng, _BATCH)
        _, num_users, num_antennas = batch.channels.shape
        sizes = rng.integers(1, 3 * num_antennas // 2 + 1, (_BATCH, 1))
        masks = rng.random((_BATCH, num_users)).argsort(axis=1) < sizes
        unlimited = check_batch(replace(batch, power=batch.power * 1e14), masks, "duality")
        loads = np.where(unlimited.feasible, unlimited.power / batch.power, np.inf)
        near = np.flatnonzero(unlimited.feasible)[: _BATCH // 10]
        wanted = rng.uniform(0.99, 1.01, len(near))
        batch.channels[near] *= np.sqrt(loads[near] / wanted)[:, None, None]
        loads[near] = wanted
        yield batch, masks, loads


def compare_checks(count: int) -> None:
    total = near = 0
    wrongly_accepted: list[float] = []
    wrongly_refused: list[float] = []
    with mock.patch.object(check, "_ascend_with_cvxpy", wraps=check._ascend_with_cvxpy) as fallback:
        for batch, masks, loads in _masks(count):
            sca, exact = (check_batch(batch, masks, name).feasible for name in ("sca", "duality"))
            total, near = total + len(masks), near + int(np.sum(np.abs(loads - 1) <= 0.01))
            wrongly_accepted += list(loads[sca & ~exact] - 1)
            wrongly_refused += list(1 - loads[exact & ~sca])
    print(f"{total} masks, {near} within 1 % of the budget; {fallback.call_count} fell back")
    for verdict, distances in (("feasible", wrongly_accepted), ("infeasible", wrongly_refused)):
        farthest = f", at most {max(distances):.1e} of the budget from it" if distances else ""
        print(f'{len(distances)} wrong "{verdict}"{farthest}')


if __name__ == "__main__":
    if sys.argv[1] == "solvers":
        compare_solvers(list(_instances(int(sys.argv[2]))))
    else:
        compare_checks(int(sys.argv[2]))
