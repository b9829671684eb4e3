"""The shipped network agent against `priced`: `FOLDER frames`, `FOLDER sites` or `FOLDER curve`.

Each measurement is kept in FOLDER, so a stopped benchmark goes on.
"""

import json
import math
import sys
from collections.abc import Callable
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

import agents
import baselines
from benchmarks.frame_settings import SETTINGS, tuned_file
from benchmarks.paired import Measured, measured, ratio, with_interval
from benchmarks.site_suite import loaded
from benchmarks.sites import suite
from urllc_cli.output.plots import add_legend, new_figure, save_figure
from urllc_env.evaluation.parallel import run_jobs
from urllc_env.storage import write_text

_TARGET = 1e-5
_FULLER = 1.06
"""The second load of each setting, which gives the slope of the loss in the devices."""
_LOADS = (1.0, _FULLER)
_CURVE = {
    "agent": (0.94, 1.0, _FULLER, 1.12),
    "tuned": (0.94, 1.0, _FULLER, 1.12),
    "priced": (0.82, 0.88, 0.94, 1.0, _FULLER),
    "edf": (0.7, 0.76, 0.82, 0.88),
}
_LABELS = {"agent": "our agent", "tuned": "priced, tuned", "priced": "priced", "edf": "EDF"}
_OTHER_STARTS = 160
_SITE_LOSS, _SITE_PACKETS, _MOST_SITE_STARTS = 5e-4, 80_000, 150
_SHORT_PILOT = 0.25
"""In minutes of a run, as `SplitJob.steered` takes them."""


def _scheduler(method: str, setting: str = "") -> Any:
    if method == "agent":
        return agents.load(env="network")
    name = f"priced:{tuned_file(setting)}" if method == "tuned" else method
    return baselines.make(name, env="network")


def in_frame(folder: Path, job: tuple[str, str, float]) -> Measured:
    setting, method, load = job
    is_scored = method in ("agent", "tuned") and load == 1
    return measured(
        folder / f"{setting}-{method}-{load}.json",
        partial(_scheduler, method, setting),
        SETTINGS[setting].network(load),
        SETTINGS[setting].starts if is_scored else _OTHER_STARTS,
        None if is_scored else _SHORT_PILOT,
    )


def _measure_all(measure: Callable[[Any], Any], jobs: list[Any]) -> None:
    for _ in run_jobs(measure, jobs, None, None):
        pass


def _devices_carried(folder: Path, setting: str, method: str) -> tuple[float, Any]:
    """Where the line through the log losses at both loads meets the target, and its resamples."""
    light, full = (in_frame(folder, (setting, method, load)) for load in _LOADS)
    devices = [SETTINGS[setting].network(load).scenario.total_devices for load in _LOADS]

    def crossing(at_light: Any, at_full: Any) -> Any:
        part = np.log(_TARGET / at_light) / np.log(at_full / at_light)
        return devices[0] + part * (devices[1] - devices[0])

    return crossing(light.loss, full.loss), crossing(light.resampled(0), full.resampled(0))


def frames(folder: Path) -> None:
    jobs = list(product(SETTINGS, ("agent", "tuned"), _LOADS))
    _measure_all(partial(in_frame, folder), jobs)
    pairs = {}
    for name, setting in SETTINGS.items():
        ours, theirs = (in_frame(folder, (name, method, 1.0)) for method in ("agent", "tuned"))
        pairs[name] = (ours, theirs)
        print(f"| {name} | {setting.devices} | {theirs} | {ours} | {ratio([pairs[name]])} |")
    print("all but the first:", ratio(list(pairs.values())[1:]))
    for name in SETTINGS:
        theirs_carried, ours_carried = (
            _devices_carried(folder, name, method) for method in ("tuned", "agent")
        )
        gains = [100 * (a / b - 1) for a, b in zip(ours_carried, theirs_carried, strict=True)]
        cells = [with_interval(*each, form=".0f") for each in (theirs_carried, ours_carried)]
        print(f"| {name} |", " | ".join(cells), f"| {with_interval(*gains, form='.1f')} |")


def curve(folder: Path) -> None:
    jobs = [("nr-factory", method, load) for method, loads in _CURVE.items() for load in loads]
    _measure_all(partial(in_frame, folder), jobs)
    figure, (axes,) = new_figure()
    for method, loads in _CURVE.items():
        points = [in_frame(folder, ("nr-factory", method, load)) for load in loads]
        loss, low, high = np.array([point[:3] for point in points]).T
        devices = [round(load * SETTINGS["nr-factory"].devices) for load in loads]
        (line,) = axes.plot(devices, loss, "o-", label=_LABELS[method])
        axes.vlines(devices, low, high, color=line.get_color(), alpha=0.5)
    axes.axhline(_TARGET, color="black", linestyle=":")
    axes.set(yscale="log", xlabel="devices", ylabel="share of packets not delivered within 1 ms")
    axes.grid(alpha=0.3)
    add_legend(figure)
    save_figure(figure, folder / "nr-factory.png")


def on_site(folder: Path, number: int, methods: tuple[str, ...] = ("priced", "agent")) -> str:
    """Loaded until untuned `priced` loses enough to measure."""
    site = suite()[number]
    file = folder / f"{site.name}.json"
    if not file.exists():
        found, devices = loaded(site, ("priced",), _SITE_LOSS, packets=20_000)
        write_text(file, json.dumps({"devices": devices, "bits": found.settings["bits"]}))
    load = json.loads(file.read_text())
    source = site.network(load["devices"], bits=load["bits"], episode_length=100)
    each = source.length * load["devices"] * float(source.arrivals.rates.mean())
    starts = min(max(math.ceil(_SITE_PACKETS / each), 20), _MOST_SITE_STARTS)
    results = [
        measured(
            folder / f"{site.name}-{method}.json",
            partial(_scheduler, method),
            source,
            starts,
            _SHORT_PILOT,
        )
        for method in methods
    ]
    cells = (site.name, *load.values(), *results, ratio([(results[-1], results[0])]))
    return "| " + " | ".join(map(str, cells)) + " |"


def sites(folder: Path) -> None:
    numbers = list(range(len(suite())))
    _measure_all(partial(on_site, folder), numbers)
    for number in numbers:
        print(on_site(folder, number))


if __name__ == "__main__":
    Path(sys.argv[1]).mkdir(parents=True, exist_ok=True)
    {"frames": frames, "sites": sites, "curve": curve}[sys.argv[2]](Path(sys.argv[1]))
