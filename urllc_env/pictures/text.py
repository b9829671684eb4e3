"""A scene as a plain table."""

from urllc_env.arrays import Bools
from urllc_env.pictures.scene import AnyScene, BandScene, NetworkScene, Scene, decibels


def as_text(scene: AnyScene) -> str:
    if isinstance(scene, NetworkScene):
        lines = _network_lines(scene)
    elif isinstance(scene, BandScene):
        lines = _band_lines(scene)
    else:
        lines = _cell_lines(scene)
    return "\n".join([scene.headline, *lines]) + "\n"


def _marks(flags: Bools, mark: str = "#") -> str:
    return "".join(mark if flag else "." for flag in flags)


def _network_lines(scene: NetworkScene) -> list[str]:
    """A character for each device, in a group for each station. A station with none shows -."""
    members = [scene.is_device & (scene.station_of == s) for s in range(scene.num_stations)]

    def by_station(flags: Bools, mark: str) -> str:
        return " ".join(_marks(flags[own], mark) or "-" for own in members)

    lines = [
        f"block {block:>3}  {by_station(shares > 0, '#')}"
        for block, shares in enumerate(scene.shares)
    ]
    return [*lines, f"missed     {by_station(scene.just_missed > 0, 'x')}"]


def _band_lines(scene: BandScene) -> list[str]:
    return [
        f"block {block:>3}  {_marks(scene.block_of == block)}"
        for block in range(scene.band.num_blocks)
    ]


def _cell_lines(scene: Scene) -> list[str]:
    problem = scene.problem
    columns = {
        "user": [str(user) for user in range(problem.num_users)],
        "served": ["yes" if served else "-" for served in scene.served],
    }
    ratios = {"SINR dB": scene.sinr, "target dB": problem.sinr_targets, "alone dB": problem.snr}
    for title, ratio in ratios.items():
        columns[title] = [f"{value:.1f}".replace("nan", "-") for value in decibels(ratio)]
    if scene.error_probability is not None:
        errors = zip(scene.error_probability, scene.served, strict=True)
        columns["mean error"] = [f"{error:.1e}" if served else "-" for error, served in errors]
    if scene.positions is not None:
        columns["distance m"] = [f"{abs(position):.0f}" for position in scene.positions]
    if scene.queue is not None and scene.missed is not None:
        columns["queue, due first"] = [_marks(row) for row in scene.queue]
        columns["missed"] = [str(count) for count in scene.missed]
    lines = [
        "  ".join(cell.rjust(len(title)) for title, cell in zip(columns, row, strict=True))
        for row in zip(*columns.values(), strict=True)
    ]
    return ["  ".join(columns), *lines]
