"""Every argument and assignment takes effect, or is refused."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from support import problems_of

from agents import make_vec_env
from urllc_env.envs.registration import ENV_IDS
from urllc_env.feasibility import checkers
from urllc_env.feasibility.sca import check as sca
from urllc_env.instances.make_scenario import make_scenario

MASK, SEQUENTIAL, TRAFFIC, BAND, NETWORK = ENV_IDS.values()
every_env = pytest.mark.parametrize("env_id", ENV_IDS.values())
every_form = pytest.mark.parametrize(
    "make", [gym.make, gym.make_vec, lambda env_id, **options: make_vec_env(env_id, 2, **options)]
)


class OwnSource:
    num_users, num_antennas = 8, 4

    def draw(self, rng, count):
        return make_scenario().draw(rng, count)


@every_env
@every_form
@pytest.mark.parametrize("scenario", ["hotspot", OwnSource()])
def test_an_unknown_keyword_is_pythons_type_error_and_a_value_error(env_id, make, scenario):
    with pytest.raises(TypeError, match="got an unexpected keyword argument 'frameskip'"):
        make(env_id, scenario=scenario, frameskip=1)
    with pytest.raises(ValueError, match=r"unknown option 'cheker'\. Did you mean 'checker'"):
        make(env_id, scenario=scenario, cheker="sca")


@every_form
@pytest.mark.parametrize(
    ("env_id", "options", "cause"),
    [
        (MASK, {"penalty": 3}, "penalty only applies"),
        (TRAFFIC, {"penalty": 1}, "penalty only applies"),
        (MASK, {"infeasible": "penalty", "penalty": "3"}, "penalty must be"),
        (SEQUENTIAL, {"infeasible": "repair"}, "keyword argument 'infeasible'"),
        (MASK, {"deadline": 3}, "keyword argument 'deadline'"),
        (MASK, {"fairness": 3}, "keyword argument 'fairness'"),
        (TRAFFIC, {"fairness": 3, "reward": len}, "fairness belongs"),
        (TRAFFIC, {"reward": 0}, "reward must be"),
        (SEQUENTIAL, {"split": "test"}, "split only applies"),
        (MASK, {"scenario": OwnSource(), "snr_db": 3}, "snr_db cannot be set"),
        (MASK, {"checker": "duality", "solver": "cvxpy"}, "takes no solver"),
        (TRAFFIC, {"solver": "scs"}, "unknown solver"),
        (MASK, {"real_info": "no"}, "real_info"),
    ],
)
def test_an_argument_without_effect_is_refused(make, env_id, options, cause):
    with pytest.raises(ValueError, match=cause):
        make(env_id, **options)


def test_a_penalty_beside_another_mode_draws_a_warning():
    with pytest.warns(UserWarning, match="penalty has no effect"):
        gym.make(MASK, infeasible="repair", penalty=3)


@every_env
@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_every_check_uses_the_chosen_solver(env_id, make, monkeypatch):
    solvers, design = [], sca.design

    def noting(problems, masks, solver="compiled"):
        solvers.append(solver)
        return design(problems, masks)

    def equalising(*arrays, solver="compiled"):
        solvers.append(solver)
        return real.equalise(*arrays)

    real = checkers.CHECKERS["sca"]
    monkeypatch.setitem(checkers.CHECKERS, "sca", real._replace(design=noting, equalise=equalising))
    repair = {} if env_id in (SEQUENTIAL, NETWORK) else {"infeasible": "repair"}
    env = make(env_id, solver="cvxpy", render_mode="ansi", **repair)
    env.reset(seed=0)
    env.step(np.ones(env.action_space.shape, int))
    env.render()
    assert set(solvers) == {"cvxpy"}


@every_env
def test_no_setting_can_be_assigned_later(env_id):
    single, batched, sb3 = gym.make(env_id), gym.make_vec(env_id, 2), make_vec_env(env_id, 2)
    sync = gym.make_vec(env_id, 2, vectorization_mode="sync")
    setters = [single.set_wrapper_attr, single.unwrapped.__setattr__, batched.__setattr__]
    setters += [batched.set_attr, sb3.set_attr, sync.set_attr]
    names = {*batched.simulator.keywords(), "scenario", "num_envs", "autoreset_mode"} - {"name"}
    names.discard("observation_space")  # also Gymnasium's own attribute, which its wrappers assign
    assert {"snr_db", "checker", "solver", "reward"} < names
    for setter in setters:
        for name in names:
            with pytest.raises(AttributeError, match=f"{name} cannot be set"):
                setter(name, 30)
    for setter in (batched.set_attr, sb3.set_attr):
        with pytest.raises(AttributeError, match="snr cannot be set"):
            setter("snr", 30)


def test_other_attributes_of_a_single_env_are_the_users():
    env = gym.make(MASK, checker="duality")
    env.unwrapped.note = 1
    env.set_wrapper_attr("note", 2)
    env.unwrapped.render_mode = "ansi"
    env.reset(seed=0)
    assert (env.unwrapped.note, env.render()[:6]) == (2, "0 of 8")


@every_env
@pytest.mark.parametrize("options", [{"snr_db": 30}, {"problem": 3}, ["problem"]])
def test_a_bad_reset_option_is_refused(env_id, options):
    with pytest.raises(ValueError, match=r"option|given problem"):
        gym.make(env_id).unwrapped.reset(options=options)


def test_traffic_takes_no_given_problem():
    options = {"problem": problems_of("hotspot", 1)[0]}
    for env in (gym.make(TRAFFIC), gym.make_vec(TRAFFIC, 2)):
        with pytest.raises(ValueError, match="cannot be reset to a given problem"):
            env.reset(options=options)


@every_env
@pytest.mark.parametrize("vectors", ["vector_entry_point", "sync"])
def test_real_info_holds_the_same_beams_and_nothing_complex(env_id, vectors):
    mode = {"autoreset_mode": AutoresetMode.SAME_STEP}
    options = {"vector_kwargs": mode} if vectors == "sync" else mode
    options |= {"arrival_rate": 1} if env_id in (TRAFFIC, NETWORK) else {}
    options |= {"num_stations": 1} if env_id == NETWORK else {}
    infos = []
    for real_info in (False, True):
        envs = gym.make_vec(
            env_id,
            4,
            vectors,
            scenario="hotspot",
            checker="duality",
            real_info=real_info,
            **options,
        )
        envs.reset(seed=0)
        lone_user = np.ones(4, int) if env_id == SEQUENTIAL else np.eye(*envs.action_space.shape)
        info = envs.step(lone_user)[4]
        infos.append(info.get("final_info", info))
    plain, real = infos
    assert plain["beamformers"].imag.any()
    np.testing.assert_equal(real["beamformers"] @ [1, 1j], plain["beamformers"])
    assert plain.keys() == real.keys()
    assert not any(map(np.iscomplexobj, real.values()))
