"""A scene as a plain table."""

import numpy as np

from urllc_env.pictures.scene import AnyScene, BandScene, NetworkScene, decibels


def as_text(scene: AnyScene) -> str:
    if isinstance(scene, NetworkScene):
        marks = [np.where(shares > 0, "#", ".") for shares in scene.shares]
        titles = [*(f"block {block:>3}" for block in range(len(marks))), "missed   "]
        cells = (
            row.reshape(scene.station_of[-1] + 1, -1)
            for row in (*marks, np.where(scene.just_missed, "x", "."))
        )
        lines = [
            f"{title}  {' '.join(map(''.join, row))}"
            for title, row in zip(titles, cells, strict=True)
        ]
        return "\n".join([scene.headline, *lines]) + "\n"
    if isinstance(scene, BandScene):
        rows = [
            "".join(".#"[int(b == block)] for b in scene.block_of)
            for block in range(scene.band.num_blocks)
        ]
        lines = [f"block {block:>3}  {row}" for block, row in enumerate(rows)]
        return "\n".join([scene.headline, *lines]) + "\n"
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
        columns["queue, due first"] = ["".join(".#"[int(p)] for p in row) for row in scene.queue]
        columns["missed"] = [str(count) for count in scene.missed]
    lines = [
        "  ".join(cell.rjust(len(title)) for title, cell in zip(columns, row, strict=True))
        for row in zip(*columns.values(), strict=True)
    ]
    return "\n".join([scene.headline, "  ".join(columns), *lines]) + "\n"
