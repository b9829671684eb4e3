"""CMA-ES over a rule's parameters, by the `cmaes` library."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from baselines.tuning.parameters import Parameter
from urllc_env.arrays import Floats, require_count

Values = dict[str, float]
Losses = Callable[[Sequence[Values], int], Sequence[float]]
"""Scores several candidates on the same validation set, picked by a seed. Lower is better."""
_FINAL_SETS = 6
"""Fresh validation sets, on each of which both the start and the search's result are scored."""
_FINAL_SCORES = 2 * _FINAL_SETS
_LEAST_GENERATION = 8  # candidates; a budget with no room for them is refused
LEAST_BUDGET = _FINAL_SCORES + _LEAST_GENERATION
_AVERAGED_PART = 5  # the result is the mean over the last fifth of the generations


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

    Args:
        parameters: by name. A step of 1 in the search's space is one `scale` of a parameter.
        start: a value for each. Any others keep theirs.
        losses: is called once for each generation, and once for each final comparison.
        budget: how many candidates may be scored, the final comparisons included.
        seed: picks the validation sets and the search's own draws.
    """
    from cmaes import CMA

    require_count("budget", budget, least=LEAST_BUDGET)

    def values_at(point: Floats) -> Values:
        return start | {
            name: parameter.moved(start[name], steps)
            for (name, parameter), steps in zip(parameters.items(), point, strict=False)
        }

    dimensions = max(len(parameters), 2)  # the library needs two
    search_budget = budget - _FINAL_SCORES
    seeds = np.random.SeedSequence(seed).generate_state(budget).tolist()
    population = min(_population_size(dimensions), search_budget)
    optimiser = CMA(np.zeros(dimensions), sigma=1.0, seed=seeds.pop(), population_size=population)
    means = []
    is_flat = True
    for _ in range(search_budget // population):
        points = [optimiser.ask() for _ in range(population)]
        scores = losses([values_at(point) for point in points], seeds.pop())
        is_flat = is_flat and len(set(scores)) == 1
        optimiser.tell(_ranked(points, scores, is_flat))
        means.append(optimiser.mean.copy())
    # The mean jitters with each set's noise, which averaging its last steps takes out.
    last_means = means[-max(1, len(means) // _AVERAGED_PART) :]
    found = values_at(np.mean(last_means, axis=0))
    final_scores = [losses([start, found], seeds.pop()) for _ in range(_FINAL_SETS)]
    before, after = np.mean(final_scores, axis=0).tolist()
    return Found(found, before, after) if after < before else Found(start, before, before)


def _population_size(dimensions: int) -> int:
    """Somewhat above CMA-ES's usual 4 + 3·ln(dimensions), as scores are noisy; and even."""
    return 2 * int(3 + 1.5 * np.log(dimensions)) + 2


def _ranked(
    points: list[Floats], scores: Sequence[float], is_flat: bool
) -> list[tuple[Floats, float]]:
    """Each point with its rank, best first.

    Where scores tie, as when nothing is lost, the smaller move wins. But a search that has seen no
    difference yet, and so `is_flat`, must go further.
    """
    moves = [point @ point for point in points]
    if is_flat:
        moves = [-move for move in moves]
    order = sorted(range(len(points)), key=lambda index: (scores[index], moves[index]))
    return [(points[index], rank) for rank, index in enumerate(order)]
