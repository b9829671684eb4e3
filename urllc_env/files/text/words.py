"""The words in the name of a column, a variable or a file."""

import re

_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+|[^\W\d_]+")


def words(name: str) -> tuple[str, ...]:
    """`Re(h_12)` and `reH12` both give ("re", "h", "12"); `magdB` gives ("mag", "db")."""
    return tuple(word.lower() for word in _WORD.findall(re.sub("dB(?![a-z])", "_db_", name)))
