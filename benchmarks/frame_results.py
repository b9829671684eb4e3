"""Loss against the number of devices in `nr-factory`, by slot length and feedback: `PICTURE`."""

import sys
from collections.abc import Iterator
from dataclasses import asdict
from itertools import product
from pathlib import Path

import baselines
from urllc_cli.output.plots import draw_sweep, new_figure, save_figure
from urllc_cli.output.tables import Row
from urllc_env import evaluate_traffic, make_network

_FEEDBACK = {"feedback at once": {"feedback_delay": 0}, "the frame's late feedback": {}}
_SLOT_SYMBOLS = (2, 4, 7)
_DROPS = {
    **dict.fromkeys((120, 180, 240, 300, 360, 420), 60),
    **dict.fromkeys((480, 540, 600), 20),
    **dict.fromkeys((660, 720), 6),
}
"""By the number of devices. A crowded floor has more packets in a drop, and loses more of them."""
_SYMBOLS_AN_EPISODE = 560  # 20 ms at 30 kHz, so each device gets 20 packets


def measure() -> Iterator[Row]:
    """A row for each point. The shipped `distilled` is not tuned for any of these frames."""
    for feedback, symbols, devices in product(_FEEDBACK, _SLOT_SYMBOLS, _DROPS):
        source = make_network(
            "nr-factory",
            slot_symbols=symbols,
            num_devices=devices,
            episode_length=_SYMBOLS_AN_EPISODE // symbols,
            **_FEEDBACK[feedback],
        )
        label = f"slots of {symbols} symbols"
        rule = baselines.make("distilled", env="network")
        (result,) = evaluate_traffic({label: rule}, source, _DROPS[devices])
        print(
            f"{feedback}, {label}, {devices} devices: {result.miss_rate:.2g} "
            f"[{result.low95:.2g}, {result.high95:.2g}] of {result.packets:,} packets",
            flush=True,
        )
        yield asdict(result) | {"feedback": feedback, "num_devices": devices}


def draw(rows: list[Row], picture: Path) -> None:
    figure, panels = new_figure(len(_FEEDBACK))
    for axes, feedback in zip(panels, _FEEDBACK, strict=True):
        draw_sweep(axes, [row for row in rows if row["feedback"] == feedback], ["num_devices"])
        axes.set(xlabel=f"devices, with {feedback}", xticks=list(_DROPS)[::2])
    limits = [limit for axes in panels for limit in axes.get_ylim()]
    for axes in panels:
        axes.set_ylim(min(limits), max(limits))
    lines, labels = panels[0].get_legend_handles_labels()
    figure.legend(lines, labels, loc="outside lower center", ncols=len(lines), frameon=False)
    save_figure(figure, picture)


if __name__ == "__main__":
    draw(list(measure()), Path(sys.argv[1]))
