"""A scheduler that never works is told apart from one that sometimes fails."""

import inspect
import warnings

import numpy as np
import pytest
from support import problems_of

from urllc_env import EpisodeSource, Traffic, evaluate, evaluate_traffic, make_scenario
from urllc_env.network.source import make_network

# So light that nobody waits in many slots, where a one-block scheduler is not called.
LIGHT = {"arrival_rate": 0.02, "episode_length": 40}
SOURCES = {
    "cell": lambda: EpisodeSource(make_scenario(), Traffic(**LIGHT)),
    "network": lambda: make_network(num_stations=2, num_users=2, **LIGHT),
}


def broken(problem):
    return np.linalg.inv(np.zeros((2, 2)))


PLACE = f"test_failures.py, line {inspect.getsourcelines(broken)[1] + 1})"


class Broken:
    def select(self, state):
        return broken(state)


class BrokenWithMemory(Broken):
    def reset(self):
        pass


class BrokenTwice(Broken):
    def reset(self):
        broken(None)


def test_one_slot_names_the_users_line_and_not_the_librarys():
    with pytest.warns(UserWarning, match="mine failed in every call"):
        (result,) = evaluate({"mine": broken}, problems_of("hotspot", 5))
    assert result.calls == result.failures == 5
    assert result.first_error.startswith("LinAlgError")
    assert result.first_error.endswith(PLACE)


def test_an_unusable_answer_has_no_line():
    with pytest.warns(UserWarning, match="failed in every call"):
        (result,) = evaluate({"mine": lambda problem: [0, 3]}, problems_of("hotspot", 2))
    assert ", line" not in result.first_error


@pytest.mark.parametrize("kind", SOURCES)
@pytest.mark.parametrize("scheduler", [broken, Broken(), BrokenWithMemory(), BrokenTwice()])
def test_every_call_fails_over_time(kind, scheduler):
    with pytest.warns(UserWarning, match="mine failed in every call"):
        (result,) = evaluate_traffic({"mine": scheduler}, SOURCES[kind](), 2)
    assert result.calls == result.failures > 0
    assert result.first_error.endswith(PLACE)


def test_one_failure_in_the_warm_up_is_one_of_many_calls():
    class FailsOnce:
        has_failed = False

        def select(self, state):
            if not self.has_failed:
                self.has_failed = True
                raise KeyError
            return state.backlog > 0

    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*every call")
        (result,) = evaluate_traffic({"mine": FailsOnce()}, SOURCES["cell"](), 2, warm_up=5)
    assert (result.failures, result.calls) == (1, 45)
