"""The library's groups of settings as flags. One left at None keeps the scenario's value."""

from collections.abc import Collection
from dataclasses import dataclass, field, fields, make_dataclass
from typing import TYPE_CHECKING, Annotated, Any, get_args, get_origin

import tyro

from urllc_cli.flags import field_docstrings, shown
from urllc_cli.values import LISTED, File
from urllc_env.instances.scenario import SCENARIOS
from urllc_env.instances.settings import Knowledge, Packets, Radio, Site, names_in
from urllc_env.simulation.traffic import Traffic

_SCENARIO = f"{', '.join(SCENARIOS)}, or a TOML file. The defaults shown are hotspot's."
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
    flags, texts = dict(_BESIDE.get(group, {})), field_docstrings(group)
    for own in (own for own in fields(group) if own.name not in (*without, "channel_model")):
        kinds = (own.type, *get_args(own.type))
        kind: Any = next(
            (plain | None for plain in (bool, int, float, str) if plain in kinds), None
        )
        if any(get_origin(part) is tuple for part in kinds):
            kind = Annotated[
                str | None, tyro.conf.arg(metavar="NAME,..." if str in kinds else "X,..."), LISTED
            ]
        default = f" (default: {shown(own.default)})" * bool(shown(own.default))
        flags[own.name] = (
            bool if bool in kinds else kind,
            " ".join(texts[own.name].split()) + default,
        )
    members = [
        (
            name,
            Annotated[kind, tyro.conf.arg(help=text)],
            field(default=False if kind is bool else None),
        )
        for name, (kind, text) in flags.items()
        if name not in without
    ]
    namespace = {"__module__": __name__, "__doc__": group.__doc__}
    return make_dataclass(f"{group.__name__}Flags", members, namespace=namespace, frozen=True)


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


if TYPE_CHECKING:
    OfScenario = object
    World = object
    OfFile = object
else:
    _GROUPS = {
        group.__name__.lower(): _as_flags(group) for group in (Site, Radio, Packets, Knowledge)
    }
    OfScenario = _holding("OfScenario", **_GROUPS)
    World = _holding(
        "World", **_GROUPS, traffic=_as_flags(Traffic, names_in(Knowledge)), reading=Reading
    )
    # What a channel file leaves open.
    OfFile = _holding(
        "OfFile", site=_as_flags(Site, ("channels", *names_in(Site))),
        radio=_as_flags(Radio, ("num_antennas", "num_blocks")),
        packets=_as_flags(Packets, ("bits_choices", "error_prob_choices")),
        knowledge=_GROUPS["knowledge"], reading=Reading,
    )  # fmt: skip
