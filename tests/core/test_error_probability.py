"""The mean error against sampling, against a tail computed another way, and in the limit."""

import numpy as np
import pytest
from hypothesis import given, settings
from scipy import integrate, optimize, special, stats
from support import complex_normal, decoding_error, problems_of, seeds, sinr_of

import baselines
from urllc_env import Problem, achievable_rate, error_probability, min_sinr, verify


def sampled(problem, beams, user, count, **code):
    """The mean and its standard error."""
    rng = np.random.default_rng(1)
    errors = complex_normal(rng, count, problem.num_antennas)
    gains = (
        np.abs((problem.channels[user] + np.sqrt(problem.error_variance[user]) * errors) @ beams)
        ** 2
    )
    losses = decoding_error(gains[:, user] / (1 + gains.sum(axis=1) - gains[:, user]), **code)
    return losses.mean(), losses.std() / np.sqrt(count)


@settings(max_examples=40)
@given(seeds)
def test_it_equals_plain_sampling(seed):
    rng = np.random.default_rng(seed)
    users, antennas = rng.integers(1, 6, 2)
    channels = complex_normal(rng, users, antennas)
    beams = np.linalg.pinv(channels, rcond=0.05) + 0.1 * complex_normal(rng, antennas, users)
    beams *= 10 ** rng.uniform(0.2, 1.5)
    # A packet that the estimate just carries, so that the error is within sampling's reach.
    code = {
        "blocklength": int(rng.choice([32, 128, 512])),
        "dispersion": rng.choice(["awgn", "iid"]),
    }
    code["bits"] = (
        code["blocklength"] * np.log2(1 + sinr_of(channels, beams)[0]) * rng.uniform(0.7, 1.05)
    )
    problem = Problem.from_qos(channels, csi_error_db=rng.uniform(-50, 5), **code)
    mean, error = sampled(problem, beams, 0, 100_000, **code)
    if error < 0.05 * mean:
        assert error_probability(problem, beams)[0] == pytest.approx(
            mean, abs=4 * error + 2e-3 * mean
        )


def over_thresholds(outage):
    """∫ P(γ < t) dQ, with t from a root search and the integral from QUADPACK."""

    def integrand(z):
        level = optimize.brentq(lambda x: score(np.exp(x)) - z, -10, 10)
        return stats.norm.pdf(z) * outage(np.exp(level))

    def score(sinr):
        return (np.log1p(sinr) - 2 * np.log(2)) * np.sqrt(128 / (1 - (1 + sinr) ** -2))

    return integrate.quad(integrand, -8, 12, points=np.arange(-7, 12), epsabs=0, epsrel=1e-5)[0]


@pytest.mark.parametrize(
    ("error_db", "power"),
    [(-40, 5.5), (-30, 6.5), (-20, 7), (-20, 8), (-10, 25), (-10, 70), (0, 1e6)],
)
def test_a_lone_users_tail_is_a_noncentral_chi_square(error_db, power):
    problem = Problem.from_qos(np.ones((1, 4)) / 2, csi_error_db=error_db)
    spread = problem.error_variance[0] * power / 2
    expected = over_thresholds(lambda t: special.chndtr(t / spread, 2, power / spread))
    assert 1e-14 < expected < 1e-5
    beams = np.sqrt(power) * np.ones((4, 1)) / 2
    assert error_probability(problem, beams)[0] == pytest.approx(expected, rel=2e-3, abs=0)


@pytest.mark.parametrize(
    ("error_db", "own", "other"), [(-20, 30, 50), (-20, 20, 40), (-50, 6, 3000), (-60, 5.3, 3e4)]
)
def test_leakage_under_zero_forcing_has_an_exponential_tail(error_db, own, other):
    problem = Problem.from_qos(np.eye(2), csi_error_db=error_db)
    variance = problem.error_variance[0]
    amplitudes = 1 + np.sqrt(variance / 2) * np.linspace(-12, 12, 4001)
    density = stats.rice.pdf(amplitudes, np.sqrt(2 / variance), scale=np.sqrt(variance / 2))

    def outage(t):
        spare = np.maximum(own * amplitudes**2 / t - 1, 0)
        return np.trapezoid(density * np.exp(-spare / (variance * other)), amplitudes)

    expected = over_thresholds(outage)
    assert 1e-14 < expected < 1e-4
    found = error_probability(problem, np.diag(np.sqrt([own, other])))[0]
    assert found == pytest.approx(expected, rel=5e-3, abs=0)


@pytest.mark.parametrize("error_db", [-70, -80, -90, -120, -300, None])
@pytest.mark.parametrize("error_prob", [0.5, 1e-6, 1e-12])
def test_it_meets_the_closed_form_as_the_error_vanishes(error_db, error_prob):
    (known,) = problems_of("hotspot", 1, error_prob=error_prob)
    schedule = baselines.make("optimal")(known)
    problem = Problem.from_qos(known.channels, error_prob=error_prob, csi_error_db=error_db)
    errors = error_probability(problem, schedule.beamformers)
    np.testing.assert_allclose(errors, np.where(schedule.mask, error_prob, 1), rtol=1e-2)
    np.testing.assert_allclose(schedule.error_probability, errors, rtol=1e-2)
    if error_db is None or error_db <= -120:
        assert verify(problem, schedule.mask, schedule.beamformers).count == schedule.count


def test_the_verifier_holds_each_user_to_its_own_promise_and_all_to_the_budget():
    beams, both = np.sqrt(5) * np.eye(2), [1, 1]
    problem = Problem.from_qos(1.1 * np.eye(2), csi_error_db=-20)
    error = error_probability(problem, beams)[0]
    promises = [1.01 * error, 0.99 * error]
    mixed = Problem.from_qos(problem.channels, csi_error_db=-20, error_prob=promises)
    schedule = verify(mixed, both, beams)
    assert schedule.mask.tolist() == [True, False]
    assert schedule.error_probability[0] < error
    assert verify(mixed, both, 1.001 * beams).count == 0


def test_the_dispersion_and_the_coding_gap_raise_the_target():
    def decibels(**code):
        return 10 * np.log10(min_sinr(256, 128, 1e-6, **code))

    assert (round(decibels(), 2), round(decibels(dispersion="iid"), 2)) == (7.04, 7.73)
    assert decibels(coding_gap_db=1.5) == pytest.approx(decibels() + 1.5)
    code = {"dispersion": "iid", "coding_gap_db": 2}
    target = min_sinr(256, 128, 1e-6, **code)
    assert achievable_rate(target, 128, 1e-6, **code) == pytest.approx(2)
    problem = Problem.from_qos([[1]], **code)
    assert error_probability(problem, [[np.sqrt(target)]])[0] == pytest.approx(1e-6)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda h: Problem.from_qos(h, error_variance=-1), "at least 0"),
        (lambda h: Problem.from_qos(h, error_variance=np.nan), "error_variance"),
        (lambda h: Problem.from_qos(h, csi_error_db=np.nan), "csi_error_db"),
        (lambda h: Problem.from_qos(h, csi_error_db=[-20] * 3), "one per user"),
        (lambda h: Problem.from_qos(h, csi_error_db=-20, error_variance=0.1), "not both"),
        (lambda h: Problem.from_qos(h, dispersion="idd"), "Did you mean 'iid'"),
        (lambda h: Problem(h, 5, 10, csi_error_db=-20), "packet"),
        (lambda h: error_probability(Problem(h, 5, 10), h), "packet"),
    ],
)
def test_bad_input_names_its_cause(make, cause):
    with pytest.raises(ValueError, match=cause):
        make(np.eye(2))
