"""The random-coding union bound, by which the docs judge the normal approximation at 1e-6."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from benchmarks.union_bound import (
    equal_energy,
    extra_sinr_db,
    gaussian_saddlepoint,
    gaussian_sampled,
)
from urllc_env import min_sinr


def test_both_bounds_equal_a_plain_average_over_drawn_words():
    sinr, bits, uses, words = 2.0, 12, 16, 40_000
    symbols, noise = np.random.default_rng(0).standard_normal((2, words, 2 * uses))

    def energy(vectors):
        return (vectors**2).sum(axis=1)

    def mean_bound(pairwise):
        terms = np.minimum(1, (2**bits - 1) * pairwise)
        return pytest.approx(terms.mean(), abs=4 * terms.std() / words**0.5)

    received = sinr**0.5 * symbols + noise
    nearer = stats.ncx2.cdf(energy(noise) / sinr, 2 * uses, energy(received) / sinr)
    assert gaussian_sampled(sinr, bits, uses)[0] == mean_bound(nearer)

    directions = symbols / energy(symbols)[:, None] ** 0.5
    received = (2 * uses * sinr) ** 0.5 * directions + noise
    cosines = (received * directions).sum(axis=1) / energy(received) ** 0.5
    nearer = stats.beta.sf((1 + cosines) / 2, uses - 0.5, uses - 0.5)
    assert equal_energy(sinr, bits, uses) == mean_bound(nearer)


@pytest.mark.parametrize(
    ("bits", "uses", "most"), [(256, 48, 1.15), (256, 512, 1.1), (32, 128, 1.3)]
)
def test_the_saddlepoint_is_near_the_sampled_bound(bits, uses, most):
    sinr = min_sinr(bits, uses, 1e-6, dispersion="iid")
    sinr *= 10 ** (extra_sinr_db(bits, uses, 1e-6, "iid") / 10)
    assert gaussian_saddlepoint(sinr, bits, uses) == pytest.approx(1e-6, rel=1e-3)
    assert 1e-6 < gaussian_sampled(sinr, bits, uses, samples=20_000)[0] < most * 1e-6


def test_the_saddlepoint_holds_below_the_critical_rate():
    sampled, _ = gaussian_sampled(0.5, 16, 128, samples=20_000)
    assert gaussian_saddlepoint(0.5, 16, 128) / sampled == pytest.approx(1, abs=0.05)


def test_the_bound_lies_between_spectres_achievability_and_converse():
    # The SPECTRE toolbox's bits per real use, for 200 such uses at 10 dB and an error of 1e-3.
    kappa_beta, converse = 1.4725, 1.5441
    assert equal_energy(10, 200 * kappa_beta, 100) < 1e-3 < equal_energy(10, 200 * converse, 100)


def test_the_docs_have_the_row_of_the_default_packet():
    cells = ["256", "128"]
    for dispersion in ("awgn", "iid"):
        cells.append(f"{10 * np.log10(min_sinr(256, 128, 1e-6, dispersion=dispersion)):.2f}")
        cells += [f"{extra_sinr_db(256, 128, error, dispersion):+.2f}" for error in (1e-6, 1e-3)]
    page = (Path(__file__).parents[2] / "docs" / "references.md").read_text()
    assert " | ".join(cells).replace("-", "−") in page
