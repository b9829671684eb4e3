"""CMA-ES over a rule's parameters, by the `cmaes` library."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from baselines.tuning.parameters import Parameter
from urllc_env.arrays import require_count

Values = dict[str, float]
Losses = Callable[[Sequence[Values], int], Sequence[float]]
"""Scores several candidates on the same validation set, picked by a seed. Lower is better."""
_FINAL_SETS = 6
LEAST_BUDGET = 2 * _FINAL_SETS + 8


class Found(NamedTuple):
    values: Values
    before: float
    after: float
    """The losses of the start and of `values`, on validation sets that the search has not seen."""


def search(
    parameters: Mapping[str, Parameter], start: Values, losses: Losses, budget: int, seed: int = 0
) -> Found:
    """Spend at most `budget` scores. The start is kept unless the search's result beats it.

    A generation shares one validation set, so its ranks are little swayed by chance. Each gets a
    new one, so that the search cannot fit the noise of any.
    """
    from cmaes import CMA

    require_count("budget", budget, least=LEAST_BUDGET)

    def at(point: np.ndarray) -> Values:
        return {
            n: p.moved(start[n], x) for (n, p), x in zip(parameters.items(), point, strict=False)
        }

    size = max(len(parameters), 2)  # the library needs two dimensions
    left = budget - 2 * _FINAL_SETS
    seeds = np.random.SeedSequence(seed).generate_state(budget).tolist()
    population = min(2 * int(3 + 1.5 * np.log(size)) + 2, left)
    optimiser, means = CMA(np.zeros(size), 1.0, seed=seeds.pop(), population_size=population), []
    is_flat = True
    for _ in range(left // population):
        points = [optimiser.ask() for _ in range(population)]
        scores = losses([at(point) for point in points], seeds.pop())
        # Where scores tie, as when nothing is lost, the smaller move wins. But a search that has
        # seen no difference yet must go further.
        is_flat = is_flat and len(set(scores)) == 1
        moves = [(-1 if is_flat else 1) * (point @ point) for point in points]
        order = sorted(range(population), key=lambda n: (scores[n], moves[n]))
        optimiser.tell([(points[n], rank) for rank, n in enumerate(order)])
        means.append(optimiser.mean.copy())
    # The mean jitters with each set's noise, which averaging its last steps takes out.
    found = at(np.mean(means[-max(1, len(means) // 5) :], axis=0))
    finals = [losses([start, found], seeds.pop()) for _ in range(_FINAL_SETS)]
    before, after = np.mean(finals, axis=0).tolist()
    return Found(found, before, after) if after < before else Found(start, before, before)
