"""From two real arrays to complex gains, and the units that their values suggest."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from urllc_env.files.guesses import say

# What the first and the second array hold. A word that ends in "?" still lacks its unit.
Form: TypeAlias = tuple[str, str]

CARTESIAN: Form = ("re", "im")
SIZES = {"mag": "|h|", "power": "|h|^2", "db": "dB"}
PHASES = {"rad": "radians", "deg": "degrees"}
FORMS: tuple[Form, ...] = (CARTESIAN, *((size, phase) for size in SIZES for phase in PHASES))
# Phases written with few digits may round past a full turn.
_TURN = 6.3


def join_parts(
    first: NDArray[Any], second: NDArray[Any], form: Form = CARTESIAN
) -> NDArray[np.complex128]:
    """Complex gains from two real arrays of one shape. In dB, a gain is 20·log10|h|."""
    if form == CARTESIAN:
        joined = first.astype(np.complex128)
        joined.imag = second
        return joined
    size, phase = first.astype(np.float64), second.astype(np.float64)
    if form[0] != "db" and (size < 0).any():
        raise ValueError(f"{SIZES[form[0]]} cannot be {np.nanmin(size):g}; for dB, state db")
    with np.errstate(invalid="ignore", over="ignore"):
        if form[0] != "mag":
            size = 10 ** (size / 20) if form[0] == "db" else np.sqrt(size)
        return np.asarray(size * np.exp(1j * (np.deg2rad(phase) if form[1] == "deg" else phase)))


def settle_units(form: Form, first: NDArray[Any], second: NDArray[Any], flag: str) -> Form:
    """Fill in, aloud, the units that names left open.

    `flag` is how the user states units, with `<size>` and `<phase>` in their places.
    """

    def stating(size: str, phase: str) -> str:
        return flag.replace("<size>", size).replace("<phase>", phase)

    size, phase = form
    if size.endswith("?"):
        size = "db" if (first < 0).any() else size[:-1]
    if phase.endswith("?"):
        low, high = _span(second)
        if max(-low, high) <= _TURN:
            phase = "rad"
        elif max(-low, high) > 90 and (-180 <= low <= high <= 180 or 0 <= low <= high <= 360):
            phase = "deg"
        else:
            raise ValueError(
                f"phases from {low:g} to {high:g} may be radians or degrees; give "
                f"{stating(size, 'rad')} or {stating(size, 'deg')}"
            )
    if (size, phase) != form:
        say(
            f"guessed that magnitudes are {SIZES[size]} and phases are {PHASES[phase]}; state it "
            f"with {stating(size, phase)} (units: {', '.join(SIZES)}; {', '.join(PHASES)})"
        )
    return size, phase


def look_polar(first: NDArray[Any], second: NDArray[Any]) -> bool:
    """Whether `first` keeps one sign, as real parts hardly do, while `second` spans angles."""
    (least, most), (low, high) = _span(first), _span(second)
    is_angle = any(high - low > turn / 3 and max(-low, high) <= turn for turn in (_TURN, 360))
    return first.size >= 8 and (least >= 0 or most <= 0) and is_angle


def _span(values: NDArray[Any]) -> tuple[float, float]:
    finite = values[np.isfinite(values)]
    return (float(finite.min()), float(finite.max())) if finite.size else (0.0, 0.0)
