"""The shipped network agent against `priced`: `FOLDER` and `frames`, `sites` or `learners`.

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
from urllc_env.evaluation.parallel import run_jobs
from urllc_env.storage import write_text

_COMPARED = ("agent", "tuned")
_TARGET = 1e-5
_FULLER = 1.06
"""A second load for `nr-factory`, which gives the slope of the loss in the devices."""
_LOADS = (1.0, _FULLER)
_LEARNERS, _LEARNER_STEPS = ("pathwise", "forks", "hybrid"), 70_000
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
    is_scored = method in _COMPARED and load == 1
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
    jobs = [*product(SETTINGS, _COMPARED, [1.0]), *product(["nr-factory"], _COMPARED, [_FULLER])]
    _measure_all(partial(in_frame, folder), jobs)
    pairs = {}
    for name, setting in SETTINGS.items():
        ours, theirs = (in_frame(folder, (name, method, 1.0)) for method in _COMPARED)
        pairs[name] = (ours, theirs)
        print(f"| {name} | {setting.devices} | {theirs} | {ours} | {ratio([pairs[name]])} |")
    print("all but the first:", ratio(list(pairs.values())[1:]))
    carried = [_devices_carried(folder, "nr-factory", method) for method in _COMPARED]
    gains = [100 * (ours / theirs - 1) for ours, theirs in zip(*carried, strict=True)]
    print("devices:", *(with_interval(*each, form=".0f") for each in carried))
    print("more, in per cent:", with_interval(gains[0], gains[1], ".1f"))


def after_short_run(folder: Path, algo: str) -> Measured:
    """On `nr-factory` at the fuller load, where a short run sees enough losses."""
    setting = SETTINGS["nr-factory"]
    source, run = setting.network(_FULLER), folder / f"run-{algo}"
    if algo not in _LEARNERS:
        return in_frame(folder, ("nr-factory", algo, _FULLER))
    if not run.exists():
        config = agents.TrainConfig(
            env="network",
            algo=algo,
            steps=_LEARNER_STEPS,
            validations=1,
            validation_size=2,
            references="",
        )
        devices = source.scenario.total_devices
        agents.train(run, config, "nr-factory", num_devices=devices, **setting.options)
    scheduler = partial(agents.load, run / "latest", env="network")
    return measured(folder / f"learner-{algo}.json", scheduler, source, _OTHER_STARTS, _SHORT_PILOT)


def learners(folder: Path) -> None:
    names = ["control-priced", *_LEARNERS, "agent"]
    _measure_all(partial(after_short_run, folder), names)
    untrained = after_short_run(folder, names[0])
    for name in names:
        trained = after_short_run(folder, name)
        print(f"| {name} | {trained} | {ratio([(trained, untrained)])} |")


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
    {"frames": frames, "sites": sites, "learners": learners}[sys.argv[2]](Path(sys.argv[1]))
