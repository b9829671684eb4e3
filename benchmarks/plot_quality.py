"""Share of the optimum against time, from the files of `results.sh`: `FOLDER PICTURE`."""

import json
import sys
from pathlib import Path

from matplotlib.figure import Figure

from urllc_cli.output.plots import save_figure

SCENARIOS = ("hotspot", "ultra-dense")
STYLES = {
    "optimal": ("black", "*"),
    "agent": ("tab:red", "o"),
    "agent-raw": ("tab:red", "X"),
    "sca-tuned": ("tab:blue", "s"),
    "sca": ("tab:blue", "D"),
    "beam": ("tab:green", "d"),
    "local-search": ("tab:green", "^"),
    "greedy": ("tab:green", "v"),
    "deflation": ("tab:green", "P"),
    "sus": ("tab:gray", "p"),
    "strongest": ("tab:gray", "<"),
    "random": ("tab:gray", ">"),
}


def main(folder: str, picture: str) -> None:
    figure = Figure(figsize=(10, 4.2), layout="constrained")
    for axes, scenario in zip(figure.subplots(1, 2, sharey=True), SCENARIOS, strict=True):
        lines = Path(folder, f"{scenario}.jsonl").read_text().splitlines()
        rows = {row["method"]: row for row in map(json.loads, lines)}
        for method, (colour, marker) in STYLES.items():
            row = rows[method]
            axes.errorbar(
                row["ms_per_instance"],
                100 * row["share_of_optimum"],
                100 * row["share_ci95"],
                color=colour,
                marker=marker,
                markersize=8,
                linestyle="none",
                label=method,
            )
        shannon = 100 * rows["shannon"]["share_of_optimum"]
        axes.text(0.98, 0.03, f"shannon: {shannon:.0f} %", ha="right", transform=axes.transAxes)
        axes.set(xscale="log", xlabel="milliseconds per decision", title=scenario)
        axes.xaxis.set_major_formatter("{x:g}")
        axes.grid(alpha=0.3)
    first = figure.axes[0]
    first.set_ylabel("users served, % of the optimum")
    figure.legend(*first.get_legend_handles_labels(), loc="outside right center", frameon=False)
    save_figure(figure, Path(picture))


if __name__ == "__main__":
    main(*sys.argv[1:])
