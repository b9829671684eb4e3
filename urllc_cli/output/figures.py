"""Numbers and their intervals as text."""

import math
from collections.abc import Sequence

from urllc_env.evaluation.statistics import Estimate

_SMALLEST_PLAIN_RATE = 0.1
"""Rates below it are written with a power of ten."""
_FEWEST_DIGITS = 2
_MOST_DIGITS = 7
_ROUNDING_NOISE = 1e-11


def rate(value: float, digits: int = _FEWEST_DIGITS) -> str:
    """A share of packets with so many significant digits, such as 3.1e-6 or 0.25."""
    (text,) = _rates([value], digits)
    return text


def _rates(values: Sequence[float], digits: int) -> list[str]:
    """In one notation: with a power of ten if any of them needs it."""
    rounded = [float(f"{value:.{digits}g}") for value in values]
    is_plain = all(abs(value) >= _SMALLEST_PLAIN_RATE for value in rounded if value)

    def written(value: float) -> str:
        if value == 0:
            return "0"
        if is_plain:
            return f"{value:.{digits}f}"
        mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
        return f"{mantissa}e{int(exponent)}"

    return list(map(written, rounded))


def short_rate(value: float) -> str:
    """A rate that was chosen and not measured, with no trailing zeros, such as 1e-5."""
    written = (rate(value, digits) for digits in range(1, _MOST_DIGITS))
    exact = (text for text in written if math.isclose(float(text), value))
    return next(exact, rate(value, _MOST_DIGITS))


def rate_interval(figure: Estimate | None, *, is_signed: bool = False) -> str:
    """Such as 3.1e-6 [1.2e-6, 7.5e-6], or - for no figure. `is_signed` is for differences."""
    if figure is None:
        return "-"
    digits = _digits_of_rate(figure)
    sign = "+" if is_signed and figure.value > 0 else ""
    if figure.low is None or figure.high is None:
        return sign + rate(figure.value, digits)
    value, low, high = _rates([figure.value, figure.low, figure.high], digits)
    return f"{sign}{value} [{low}, {high}]"


def _digits_of_rate(figure: Estimate) -> int:
    """The fewest at which the value, its limits and a loss of all packets stay apart."""
    numbers = {figure.value, figure.low, figure.high, 1.0}
    distinct = {float(f"{number:.{_MOST_DIGITS}g}") for number in numbers if number is not None}
    for digits in range(_FEWEST_DIGITS, _MOST_DIGITS):
        if len({rate(number, digits) for number in distinct}) == len(distinct):
            return digits
    return _MOST_DIGITS


def interval(figure: Estimate | None, scale: int, digits: int, sign: str = "") -> str:
    """`value ± arm` where the arms are equal, else `value [low, high]`.

    Args:
        scale: 100 for a percentage, or 1.
        digits: The fewest decimals.
        sign: "+" for a difference.
    """
    if figure is None:
        return "-"
    value = figure.value * scale
    if not sign:  # a share must not round to none or to all
        digits = _decimals(digits, value, significant=2)
        digits = _decimals(digits, 100 - value, significant=1)
    if figure.low is None or figure.high is None or figure.low == figure.high:
        return f"{value:{sign}.{digits}f}"
    low, high = figure.low * scale, figure.high * scale
    digits = _decimals(digits, (high - low) / 2, significant=1)
    if math.isclose(value - low, high - value, rel_tol=1e-6):
        return f"{value:{sign}.{digits}f} ± {high - value:.{digits}f}"
    return f"{value:{sign}.{digits}f} [{low:{sign}.{digits}f}, {high:{sign}.{digits}f}]"


def _decimals(least: int, number: float, *, significant: int) -> int:
    """Enough for `number` to show that many digits, unless it is 0 but for rounding."""
    if abs(number) < _ROUNDING_NOISE:
        return least
    return max(least, significant - 1 - math.floor(math.log10(abs(number)) + 1e-9))
