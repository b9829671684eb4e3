"""Users served and the error delivered, against estimation error: `SWEEP_FOLDER PICTURE`."""

import json
import sys
from collections import defaultdict
from pathlib import Path

from urllc_cli.output.plots import draw_sweep, new_figure, save_figure


def main(folder: str, picture: str) -> None:
    rows = [
        json.loads(path.read_text())["row"] for path in sorted(Path(folder, "cells").glob("*.json"))
    ]
    figure, (served, delivered) = new_figure(2)
    draw_sweep(served, rows, ["csi_error_db"])
    curves = defaultdict(list)
    for row in rows:
        if row["delivered_error"] is not None:
            curves[row["method"]].append((row["csi_error_db"], row["delivered_error"]))
    for points, line in zip(curves.values(), served.containers, strict=True):
        delivered.plot(
            *zip(*sorted(points), strict=True),
            color=line[0].get_color(),
            marker=line[0].get_marker(),
            markerfacecolor="none",
        )
    delivered.axhline(1e-6, color="black", linewidth=0.8, linestyle="--")
    delivered.set(
        yscale="log",
        xlabel="estimation error (dB)",
        ylabel="mean error delivered",
    )
    delivered.grid(alpha=0.3)
    figure.legend(
        *served.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False
    )
    save_figure(figure, Path(picture))


if __name__ == "__main__":
    main(*sys.argv[1:])
