"""What a heading says about its column.

These words only ever add to what the values show. A column with an unknown heading is still
judged by its values, and one that looks like gains is never left out on a word alone.
"""

import re
import unicodedata
from dataclasses import dataclass
from typing import Self

from urllc_env.files.survey.cells import is_number
from urllc_env.files.survey.units import BITS, LEVELS, METRES, unit_named
from urllc_env.files.text.words import words


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


DEVICES = _set(
    "device devices user users ue imsi sensor terminal robot point location machine node receiver "
    "rx client equipment gerat"
)
STATIONS = _set("station stations bs ap gnb enb cell trp tx transmitter pci sector site ru gateway")
LABELS = _set("id idx no nr num number name index row label unnamed")
SUMMARIES = _set(
    "total totals subtotal sum mean average averages avg median overall std stdev stddev "
    "summe gesamt mittelwert durchschnitt moyenne promedio"
)
EXTREMES = _set("max min maximum minimum best worst strongest weakest count all range")
LOSSES = _set("loss losses pathloss pl attenuation")
GAINS = _set("gain gains pathgain pg")
POWERS = _set("dbm rsrp rssi rss pr prx received rxpower rxlev signal power")
RATIOS = _set("snr sinr rsrq sir cqi")
TIMES = _set("time timestamp date")
BANDS = _set("bwp frequency freq carrier band")
MEASURES = (
    RATIOS
    | TIMES
    | BANDS
    | _set(
        "distance dist range height altitude elevation azimuth angle tilt heading speed velocity "
        "lat lon lng latitude longitude noise interference nf margin threshold sensitivity eirp "
        "temperature temp humidity battery asset serial inventory tag sn year age weight cost "
        "price priority samples channel bandwidth throughput rate delay jitter shadowing offset "
        "limit target required reference "
        "serving delta diff difference abstand entfernung rauschen hohe"
    )
)
_REMARKS = _set(
    "note notes comment comments remark remarks description type status unit units z los size"
)
_PLACES = _set(
    "north south east west northeast northwest southeast southwest ne nw se sw nord sud ost left "
    "right centre center central middle front back rear upper lower near far remote main zone "
    "room floor area hall bay line aisle building level roof yard gate dock mast tower ceiling "
    "wall corner door office lab warehouse macro micro pico outdoor indoor"
)
_FILLERS = _set("path of to from the in per base access value values coupling link db")
_LEVEL_WORDS = LOSSES | GAINS | POWERS | _FILLERS
_ROLES = {
    "x": (_set("x"), DEVICES | _set("pos position coord coordinate loc")),
    "y": (_set("y"), DEVICES | _set("pos position coord coordinate loc")),
    "bits": (_set("bits bytes payload packet message"), _set("size length per")),
    "period": (_set("period periodicity cycle interval"), _set("time packet traffic transfer")),
    "latency": (_set("latency deadline budget"), _set("max maximum delay bound limit packet")),
}
"""For each thing that a device may have: the words that name it, and those that may join them."""

_BRACKETED = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_LAST_WORD = re.compile(r"(.*[^\W\d_].*?)([\s_/]+)(?:in[ _])?([^\s\d_]+)")
_ONE_WORD = re.compile(r"[ge]NB|[ge]NodeB|(?i:dbm|rsrp|rssi|sinr)")


def heading_words(text: str) -> tuple[str, ...]:
    """As `words`, without accents, and with the field's abbreviations kept whole."""
    text = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    text = re.sub(r"\bN_?0\b", "noise", text)
    return words(_ONE_WORD.sub(lambda word: f" {word[0].lower().replace('ode', '')} ", text))


@dataclass(frozen=True)
class Heading:
    text: str
    """As it is written, and as `--stations` takes it."""
    words: tuple[str, ...] = ()
    units: frozenset[str] = frozenset()

    @classmethod
    def read(cls, text: str, *qualifiers: str) -> Self:
        """`qualifiers` are the column's cells in further rows of the header, such as its unit."""
        found: list[str] = []
        units = set()
        for part in (text, *qualifiers):
            if part is not text and (unit := unit_named(part)):
                units.add(unit)
                continue
            rest, unit = _without_unit(part)
            found += heading_words(rest)
            if unit:
                units.add(unit)
        return cls(text, tuple(found), frozenset(units))

    def has(self, vocabulary: frozenset[str]) -> bool:
        return not vocabulary.isdisjoint(self.words)

    def is_only(self, vocabulary: frozenset[str], beside: frozenset[str] = frozenset()) -> bool:
        return self.has(vocabulary) and {*self.words} <= vocabulary | beside

    @property
    def role(self) -> str | None:
        """What it gives of each device: x, y, bits, period or latency."""
        if "size" in self.words and self.units & {*BITS}:
            return "bits"
        for role, (naming, joining) in _ROLES.items():
            is_foreign = self.units & {"kg", "px", "deg", *LEVELS}
            if role not in ("x", "y"):
                is_foreign |= self.units & {*METRES}
            if self.is_only(naming, joining) and not is_foreign:
                is_counter = self.words in (("packet",), ("message",), ("budget",))
                return None if is_counter and not self.units else role
        return None

    @property
    def names_devices(self) -> bool:
        return self.is_only(DEVICES, LABELS | _set("measurement test"))

    @property
    def is_label(self) -> bool:
        """It heads the names or the numbers of the rows. pandas writes `Unnamed: 0`."""
        is_index = self.words == ("unnamed", "0") or self.text == "#"
        return is_index or self.names_devices or self.is_only(LABELS)

    @property
    def names_stations(self) -> bool:
        """It heads a column that says which station a row is about."""
        return self.is_only(STATIONS, LABELS | _set("base")) or self.words == ("access", "point")

    @property
    def says_gain(self) -> bool:
        return self.has(LOSSES | GAINS) and "antenna" not in self.words

    @property
    def says_power(self) -> bool:
        if self.says_gain and "dbm" not in {*self.units, *self.words}:
            return False
        is_plain = {*self.words} - _LEVEL_WORDS <= _PLACES | STATIONS | {"rx", "strength"}
        is_power = is_plain or self.has(_set("rx strength level")) or self.stem is not None
        return (
            "dbm" in self.units
            or self.has(POWERS - {"power", "signal"})
            or (self.has(POWERS) and is_power)
        )

    @property
    def says_level(self) -> bool:
        return self.says_gain or self.says_power or bool(self.units & LEVELS)

    @property
    def other_unit(self) -> str | None:
        return min(self.units - LEVELS, default=None)

    @property
    def other_word(self) -> str | None:
        """A word by which it may hold something else than one station's gains."""
        if self.is_only(_set("tx transmit"), POWERS) and self.has(POWERS):
            return "transmit power"
        if "antenna" in self.words and self.is_only(GAINS, _set("antenna tx rx")):
            return "antenna gain"
        if self.is_only(_REMARKS | _set("zone room floor area building level x y")):
            return self.words[0]
        if self.is_label or self.names_stations:
            return self.text
        return min({*self.words} & (MEASURES | SUMMARIES | EXTREMES), default=None)

    @property
    def is_plainly_other(self) -> bool:
        """No word of it could be part of a station's own name."""
        known = MEASURES | SUMMARIES | EXTREMES | _REMARKS | LABELS | _LEVEL_WORDS
        return self.other_word is not None and (
            len(self.words) == 1 or {*self.words} <= known | {"floor"}
        )

    @property
    def own_words(self) -> tuple[str, ...]:
        """Without those that say what is measured: `north` of `north loss (dB)`."""
        return tuple(word for word in self.words if word not in _LEVEL_WORDS)

    @property
    def stem(self) -> tuple[str, ...] | None:
        """What comes before its number or letter, if it ends in one: `ap` of `AP 3`."""
        own = self.own_words
        if own and (own[-1].isdecimal() or len(own[-1]) == 1):
            return tuple(word for word in own[:-1] if not word.isdecimal())
        return None

    @property
    def is_station_like(self) -> bool:
        """It is made of words for stations and places, and of numbers."""
        if is_number(self.text):
            return True
        own = self.own_words if self.stem is None else self.stem
        if not own:
            return any(word.isdecimal() for word in self.words)
        known = STATIONS | _PLACES | {"point", "antenna"}
        return self.other_word is None and all(word in known or word.isdecimal() for word in own)


def _without_unit(text: str) -> tuple[str, str | None]:
    for bracket in _BRACKETED.finditer(text):
        unit = unit_named(bracket[1])
        # `Hall (B)` is a name, and `size (B)` is not.
        if unit and (unit not in ("B", "W", "V") or _takes_a_letter(text)):
            return text.replace(bracket[0], " "), unit
    if len(text) > 2 and (unit := unit_named(text)) and unit not in (*BITS, "min"):
        return "", unit
    match = _LAST_WORD.fullmatch(text)
    if match and (unit := unit_named(match[3])):
        # In `north 3.5 GHz`, the unit belongs to the number.
        is_own = not match[1][-1].isdigit() or unit in LEVELS or match[2] == "_"
        letters = match[3].strip("()[]")
        is_name = len(letters) <= 2 and letters.isupper() and not _takes_a_letter(text)
        if is_own and (unit in LEVELS or not is_name):
            return match[1], unit
    return text, None


def _takes_a_letter(text: str) -> bool:
    return not (_ROLES["bits"][0] | POWERS | {"size"}).isdisjoint(heading_words(text))
