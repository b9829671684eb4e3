"""The normal approximation against the random-coding union (RCU) bound, on the AWGN channel.

`python -m benchmarks.union_bound` prints the table of docs/references.md.

With M = 2^bits random codewords and the nearest one decoded, the mean error is at most

    E[min(1, (M − 1)·P(another codeword is as near to y as the sent one | x, y))].

Each `dispersion` of the project belongs to one way of drawing the codewords: "iid" to independent
Gaussian symbols, and "awgn" to codewords of equal energy. Throughout, `sinr` (γ) is linear, the
noise has power 1, and `blocklength` (n) counts complex channel uses.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import optimize, special, stats

from urllc_env import min_sinr
from urllc_env.arrays import Floats

Bound = Callable[[float, float, int], float]
"""The error probability, from the SINR, the bits and the blocklength."""
_PACKET_BITS = (256, 32)
_BLOCKLENGTHS = (48, 64, 128, 144, 256, 512)
_RARE_ERROR = 1e-6
_CHECKED_ERROR = 1e-3  # about the least that the runs with a real code can see
_SEARCH_DB = 2.0  # no bound needs this much more than the normal approximation
_NODES = 300  # of each quadrature; twice as many change no printed digit


def gaussian_saddlepoint(sinr: float, bits: float, blocklength: int) -> float:
    """The saddlepoint approximation of the bound for Gaussian symbols, at rates below capacity.

    It is that of Font-Segura et al. (CISS 2018), as github.com/gdurisi/fbl-notes states it for
    binary inputs. For Gaussian inputs, its integrals have the closed forms below.
    """
    rate = _log_rivals(bits) / blocklength
    rho = _saddlepoint(sinr, rate)
    # The variance of the information density, under the law that is tilted by ρ.
    variance = (sinr * (sinr + 2) + (sinr / (1 + rho)) ** 2) / (1 + rho + sinr) ** 2
    deviation = math.sqrt(blocklength * variance)
    tails = _scaled_tail(rho * deviation) + _scaled_tail((1 - rho) * deviation)
    error = tails * _gallager_term(rho, sinr, rate, blocklength)
    if rho > 1:  # below the critical rate, the plain union bound leads
        error += _gallager_term(1.0, sinr, rate, blocklength)
    return error


def gaussian_sampled(
    sinr: float, bits: float, blocklength: int, samples: int = 100_000, seed: int = 0
) -> tuple[float, float]:
    """The same bound with no approximation, by importance sampling: its mean and standard error.

    The error depends on the energies of the received word and of the noise alone. They are drawn
    from the law tilted by exp(−ρ·information density), which is unbiased for any ρ.
    """
    rng = np.random.default_rng(seed)
    log_rivals = _log_rivals(bits)
    rho = min(_saddlepoint(sinr, log_rivals / blocklength), 1.0)
    output_power = 1 + sinr / (1 + rho)
    output_energy = output_power * rng.gamma(blocklength, size=samples)
    # Given the output y, the tilted noise has the mean y / output_power, and this variance.
    noise_variance = sinr / output_power
    offset = 2 * output_energy / output_power**2 / noise_variance
    noise_energy = noise_variance / 2 * rng.noncentral_chisquare(2 * blocklength, offset)
    energy_terms = (output_energy / output_power - noise_energy) / (1 + rho)
    information = blocklength * math.log(output_power) + energy_terms
    weights = np.exp(rho * information - blocklength * _gallager_function(rho, sinr))
    pairwise = stats.ncx2.cdf(2 * noise_energy / sinr, 2 * blocklength, 2 * output_energy / sinr)
    terms = weights * np.minimum(1, math.exp(log_rivals) * pairwise)
    return float(terms.mean()), float(terms.std() / math.sqrt(samples))


def equal_energy(sinr: float, bits: float, blocklength: int) -> float:
    """The bound for codewords drawn uniformly on a sphere, by quadrature. Up to 1,000 bits.

    A rival wins if it lies at a smaller angle to y than the sent codeword does. So the bound is
    the integral of P(the sent one's angle exceeds θ) over the expected number of rivals at θ, up
    to the angle within which one rival is expected.
    """
    dimensions = 2 * blocklength
    log_rivals = _log_rivals(bits)
    half = (dimensions - 1) / 2
    widest = math.asin(math.sqrt(special.betaincinv(half, 0.5, 2 * math.exp(-log_rivals))))
    angles, angle_weights = _gauss_legendre(0, widest)
    log_density = (dimensions - 2) * np.log(np.sin(angles)) - special.betaln(half, 0.5)
    # The length of the noise across the codeword. Its part along the codeword is one Gaussian.
    across = stats.chi(dimensions - 1)
    lengths, length_weights = _gauss_legendre(across.ppf(1e-30), across.isf(1e-30))
    exceeds = special.ndtr(lengths / np.tan(angles)[:, None] - math.sqrt(dimensions * sinr))
    is_wider = exceeds @ (across.pdf(lengths) * length_weights)
    return float(is_wider @ (np.exp(log_rivals + log_density) * angle_weights))


BOUNDS: dict[str, Bound] = {"awgn": equal_energy, "iid": gaussian_saddlepoint}
"""The bound whose codewords have each `dispersion`."""


def extra_sinr_db(bits: float, blocklength: int, error_prob: float, dispersion: str) -> float:
    """The SINR that the bound needs, less that of the normal approximation with no coding gap."""
    normal = float(min_sinr(bits, blocklength, error_prob, dispersion=dispersion))
    # The saddlepoint exists only above the SINR at which the rate is the capacity.
    capacity_db = 10 * math.log10(math.expm1(bits * math.log(2) / blocklength) / normal)

    def excess(extra_db: float) -> float:
        error = BOUNDS[dispersion](normal * 10 ** (extra_db / 10), bits, blocklength)
        return math.log(error / error_prob)

    return float(optimize.brentq(excess, 0.99 * capacity_db, _SEARCH_DB, xtol=1e-5))


def _log_rivals(bits: float) -> float:
    """ln(M − 1)."""
    return bits * math.log(2) + math.log1p(-(2.0**-bits))


def _gallager_function(rho: float, sinr: float) -> float:
    """E₀(ρ) of Gaussian symbols, in nats."""
    return rho * math.log1p(sinr / (1 + rho))


def _saddlepoint(sinr: float, rate: float) -> float:
    """The ρ at which the slope of E₀ is the `rate`, in nats per channel use."""

    def slope_less_rate(rho: float) -> float:
        return math.log1p(sinr / (1 + rho)) - rho * sinr / ((1 + rho) * (1 + rho + sinr)) - rate

    return float(optimize.brentq(slope_less_rate, 0, 1e3))


def _gallager_term(rho: float, sinr: float, rate: float, blocklength: int) -> float:
    """exp(−n·(E₀(ρ) − ρ·rate)), times the factor θₙ(ρ) that sharpens the pairwise error."""
    curvature = sinr * (sinr + 2) / (1 + sinr / (1 + rho)) ** 2
    factor = ((1 + rho) / math.sqrt(2 * math.pi * blocklength * curvature)) ** rho
    exponent = blocklength * (_gallager_function(rho, sinr) - rho * rate)
    return float(factor / math.sqrt(1 + rho) * math.exp(-exponent))


def _scaled_tail(z: float) -> float:
    """Q(|z|)·exp(z²/2), with the sign of z."""
    return math.copysign(special.erfcx(abs(z) / math.sqrt(2)) / 2, z)


def _gauss_legendre(low: float, high: float) -> tuple[Floats, Floats]:
    nodes, weights = special.roots_legendre(_NODES)
    return low + (high - low) * (nodes + 1) / 2, weights * (high - low) / 2


def main() -> None:
    print("bits, uses; for awgn and iid: the formula's dB, and the bound's extra at 1e-6 and 1e-3;")
    print("the sampled bound where the saddlepoint says 1e-6, with its standard error")
    for bits in _PACKET_BITS:
        for blocklength in _BLOCKLENGTHS:
            cells = [str(bits), str(blocklength)]
            needed_db = {}
            for dispersion in BOUNDS:
                normal = min_sinr(bits, blocklength, _RARE_ERROR, dispersion=dispersion)
                normal_db = 10 * math.log10(normal)
                rare = extra_sinr_db(bits, blocklength, _RARE_ERROR, dispersion)
                checked = extra_sinr_db(bits, blocklength, _CHECKED_ERROR, dispersion)
                cells += [f"{normal_db:.2f}", f"{rare:+.2f}", f"{checked:+.2f}"]
                needed_db[dispersion] = normal_db + rare
            mean, standard_error = gaussian_sampled(
                10 ** (needed_db["iid"] / 10), bits, blocklength
            )
            print("|", " | ".join(cells), f"| {mean:.3g} ± {standard_error:.1g}")


if __name__ == "__main__":
    main()
