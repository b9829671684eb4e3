"""Real and complex numbers as MATLAB, NumPy, spreadsheets and people write them.

`complex` and `numpy.loadtxt` take neither `1 + 2i`, `1+j2` nor decimal commas.
"""

import re

_MAGNITUDE = r"(?:(?:\d+(?:[.,]\d+|\.)?|\.\d+)(?:e[+-]?\d+)?|inf(?:inity)?|nan)"
_SIGN = r"(?:\+\s*-|[+-])"
_NUMBER = re.compile(
    rf"(?P<real>[+-]?{_MAGNITUDE})"
    rf"(?:\s*(?P<sign>{_SIGN})\s*"
    rf"(?:(?:(?P<before>{_MAGNITUDE})\s*\*?\s*)?[ij]|[ij]\s*\*?\s*(?P<after>{_MAGNITUDE})))?"
    rf"|(?P<imag>[+-]?{_MAGNITUDE})\s*\*?\s*[ij]",
    re.IGNORECASE | re.ASCII,
)
_TYPOGRAPHY = str.maketrans("\u2212\u2013\u00a0\u202f", "--  ") | {
    0xFEE0 + code: code
    for code in range(0x21, 0x7F)  # Full-width forms of ASCII.
}
# 1,024 and 1.024 are each a thousand in one locale and about one in another.
GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def parse_number(text: str) -> float | complex | None:
    """A float, a complex if `text` has an imaginary unit, or None if it is no number.

    Takes `1+2i`, `1 + 2j`, `(1+2j)`, `1e-3-2e-3i`, `1+j2`, `2*I` and decimal commas.
    """
    text = (text if text.isascii() else text.translate(_TYPOGRAPHY)).strip()
    if text.startswith("(") and text.endswith(")"):
        text = text[1:-1].strip()
        # C++ writes (real,imaginary), and accountants write a negative number as (1.5).
        if not text.lower().endswith(("i", "j")):
            return None
    match = _NUMBER.fullmatch(text)
    if match is None:
        return None
    if match["imag"]:
        return complex(0, _real(match["imag"]))
    if not match["sign"]:
        return _real(match["real"])
    imag = _real(match["before"] or match["after"] or "1")
    return complex(_real(match["real"]), -imag if "-" in match["sign"] else imag)


def _real(text: str) -> float:
    return float(text.replace(",", "."))
