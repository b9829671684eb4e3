"""The library's groups of settings as flags. One left at None keeps the scenario's value."""

from collections.abc import Collection
from dataclasses import Field, dataclass, field, fields, make_dataclass
from types import NoneType
from typing import TYPE_CHECKING, Annotated, Any, Literal, get_args, get_origin

import tyro

from urllc_cli.flags import field_docstrings, shown
from urllc_cli.values import LISTED, PAIRED, File
from urllc_env.instances.scenario import SCENARIOS
from urllc_env.instances.settings import CSI, Frame, Packets, Radio, Site, names_in
from urllc_env.instances.traffic_settings import TrafficSettings
from urllc_env.physics.floor import Places

_SCENARIO = (
    f"{', '.join(SCENARIOS)}, or a TOML file. The defaults shown are hotspot's. The value none "
    "switches off a setting that the scenario has."
)
_BESIDE: dict[type, dict[str, tuple[Any, str]]] = {
    Site: {
        "scenario": (str | None, f"{_SCENARIO} (default: hotspot)"),
        "channels": (
            File,
            "A channel file in place of the simulated cell, or a network's site survey.",
        ),
    },
    Radio: {
        "power_dbm": (float | None, "The power budget. With --noise-dbm, in place of --snr-db."),
        "noise_dbm": (float | None, "The noise power. Goes with --power-dbm."),
    },
    Packets: {"qos": (File, "A table of packets and estimation errors, a row per user.")},
}
"""The other keywords of `make_scenario` that belong to each group."""


def _as_flags(group: Any, without: Collection[str] = ()) -> type:
    """A dataclass with a flag for each setting of `group`, unset by default."""
    texts: dict[str, str] = {}
    for owner in group.__mro__[:-1]:
        texts |= field_docstrings(owner)
    flags = dict(_BESIDE.get(group, {}))
    for setting in fields(group):
        text = " ".join(texts[setting.name].split())
        if default := shown(setting.default):
            text += f" (default: {default})"
        flags[setting.name] = (_flag_type(setting), text)
    members = [
        (
            name,
            Annotated[kind, tyro.conf.arg(help=text)],
            field(default=False if kind is bool else None),
        )
        for name, (kind, text) in flags.items()
        if name not in (*without, "channel_model")
    ]
    namespace = {"__module__": __name__, "__doc__": group.__doc__}
    return make_dataclass(f"{group.__name__}Flags", members, namespace=namespace, frozen=True)


def _flag_type(setting: Field[Any]) -> Any:
    kinds = (setting.type, *get_args(setting.type))
    if Places in kinds:
        return Annotated[str | None, tyro.conf.arg(metavar="X,Y,X,Y,..."), PAIRED]
    if any(get_origin(kind) is tuple for kind in kinds):
        metavar = "NAME,..." if str in kinds else "X,..."
        return Annotated[str | None, tyro.conf.arg(metavar=metavar), LISTED]
    if bool in kinds:
        return bool
    plain: Any = next((kind for kind in (int, float) if kind in kinds), str)
    if plain is not str and NoneType in kinds:
        return plain | Literal["none"] | None
    return plain | None


def _holding(name: str, **groups: type) -> Any:
    members = [(key, group, field(default_factory=group)) for key, group in groups.items()]
    return make_dataclass(name, members, namespace={"__module__": __name__}, frozen=True)


@dataclass(frozen=True)
class Reading:
    """Reading a channel file.

    urllc inspect FILE suggests these.
    """

    var: str | None = None
    """The variable, in MATLAB's spelling: H, data.train.H, H{2}, or H_re,H_im."""
    axes: Annotated[str | None, tyro.conf.arg(metavar="AXIS,...")] = None
    """For each axis: sample, block, user, antenna, complex, or an index to pick. A network's
    file also has station, and may have cell and slot."""
    layout: str | None = None
    """The tool that wrote the file, in place of --axes, such as deepmimo, sionna or quadriga."""
    block_size: int | None = None
    """Make a block of each so many subcarriers. The middle one stands for it."""
    conjugate: bool = False
    """The file follows y = h^H x, not y = Hx."""
    limit: int | None = None
    """Read only this many samples."""
    stations: Annotated[str | None, tyro.conf.arg(metavar="NAME,...")] = None
    """Of a site survey: the stations to read, by their headings. All else is left out."""
    skip_devices: Annotated[str | None, tyro.conf.arg(metavar="NAME,...")] = None
    """Of a site survey: the rows that are no devices, by their names."""
    reference_power_dbm: float | None = None
    """Of a site survey that holds received powers: the power at which each station sent."""


if TYPE_CHECKING:
    OfScenario = object
    World = object
    OfFile = object
else:
    _GROUPS = {
        group.__name__.lower(): _as_flags(group) for group in (Site, Radio, Frame, Packets, CSI)
    }
    OfScenario = _holding("OfScenario", **_GROUPS)
    _TRAFFIC = _as_flags(TrafficSettings, names_in(CSI))
    World = _holding("World", **_GROUPS, traffic=_TRAFFIC, reading=Reading)
    # What a channel file leaves open.
    OfFile = _holding(
        "OfFile",
        site=_as_flags(Site, ("channels", *names_in(Site))),
        radio=_as_flags(Radio, ("num_antennas", "num_blocks")),
        packets=_as_flags(Packets, ("bits_choices", "error_prob_choices")),
        csi=_GROUPS["csi"],
        reading=Reading,
    )
