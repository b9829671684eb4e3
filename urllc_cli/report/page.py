"""One HTML page that needs no network, no server and no script. It loads Matplotlib."""

from base64 import b64encode
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import jinja2

from baselines.tuning.files import flat_setting
from urllc_cli.output.console import say
from urllc_cli.output.figures import rate_interval, short_rate
from urllc_cli.output.frames import derived_values
from urllc_cli.output.tables import Cells, Row
from urllc_cli.report import charts, floor_map, words
from urllc_env.evaluation.statistics import Estimate
from urllc_env.evaluation.traffic_result import NetworkResult
from urllc_env.physics.frame import NRFrame
from urllc_env.storage import atomic_file, write_text

_MEDIA_TYPES = {
    "svg": "image/svg+xml",
    "pdf": "application/pdf",
    "png": "image/png",
    "csv": "text/csv",
}
_DEVICE_HEADER = ["#", "device", "station", "x, y (m)", "path gain (dB)", "packets", "loss"]


@dataclass(frozen=True)
class Report:
    """Of `results` with their devices and causes. `rows` and `cells` are their table."""

    results: Sequence[NetworkResult]
    rows: Sequence[Row]
    cells: Cells
    remarks: Sequence[str]
    frame: NRFrame | None
    command: str

    def write(self, pages: Sequence[Path], figures: Path | None) -> None:
        """The page to each of `pages`, and the figures' files into that folder, if there is one."""
        for path in pages:
            self._write_page(path)
        if figures is not None:
            self._write_figures(figures)

    def _write_page(self, path: Path) -> None:
        templates = jinja2.Environment(
            loader=jinja2.PackageLoader(__package__, ""),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        write_text(path, templates.get_template("page.html").render(self._content()))

    def _write_figures(self, folder: Path) -> None:
        if self._drop is None:
            say("there is no map among the figures, because the devices have no positions")
        for name, files in self._files.items():
            for form in words.FIGURE_FORMATS:
                with atomic_file(folder / f"{name}.{form}") as file:
                    file.write(files[form])

    @cached_property
    def _drop(self) -> int | None:
        return floor_map.mapped_drop(self.results)

    @cached_property
    def _files(self) -> dict[str, dict[str, bytes]]:
        """Each figure in each format."""
        drawn = [
            charts.latency_chart(self.results, has_frame=self.frame is not None),
            charts.sinr_chart(self.results),
            charts.methods_chart(self.results),
        ]
        if self._drop is not None:
            drawn.append(floor_map.map_chart(self.results, self._drop))
        return {
            chart.name: {form: chart.as_bytes(form) for form in _MEDIA_TYPES} for chart in drawn
        }

    def _content(self) -> dict[str, Any]:
        first, devices = self.rows[0], self.results[0].devices
        assert devices is not None
        return {
            "verdict": words.verdict_sentence(self.rows),
            "cells": self.cells,
            "remarks": self.remarks,
            "figures": {
                name: {form: _as_address(form, content) for form, content in files.items()}
                for name, files in self._files.items()
            },
            "drop": self._drop,
            "num_drops": len(devices.stations),
            "is_played_once": bool(devices.episodes.max() == 1),
            "weakest": [_weakest(own, len(devices.stations) > 1) for own in self.results],
            "causes": words.CAUSES.values(),
            "frame": {} if self.frame is None else derived_values(self.frame, first["traffic"]),
            "settings": {name: _as_text(value) for name, value in flat_setting(first).items()},
            "left_out": words.left_out(first),
            "command": self.command,
            "versions": ", ".join(f"{name} {own}" for name, own in first["versions"].items()),
        }


def _as_text(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)


def _as_address(form: str, content: bytes) -> str:
    return f"data:{_MEDIA_TYPES[form]};base64,{b64encode(content).decode()}"


def _weakest(result: NetworkResult, has_drops: bool) -> Cells:
    """The devices that lose most, and then those with the weakest links."""
    header = [*_DEVICE_HEADER, "main cause"]
    is_judged = result.device_verdicts is not None
    if is_judged and result.user_target is not None:
        header.append(f"at {short_rate(result.user_target)}")
    rows = []
    for rank, device in enumerate(result.weakest_devices or (), start=1):
        limits = (device["low95"], device["high95"]) if device["episodes"] > 1 else ()
        cause = device["cause"]
        rows.append(
            [
                str(rank),
                f"drop {device['drop']}: " * has_drops + device["device"],
                device["station"],
                "-" if None in (device["x"], device["y"]) else "{x:.1f}, {y:.1f}".format(**device),
                "-" if device["path_gain_db"] is None else f"{device['path_gain_db']:.1f}",
                f"{device['packets']:,.0f}",
                rate_interval(Estimate(device["miss_rate"], *limits)),
                f"{words.CAUSES[cause][0]} ({100 * device[cause]:.0f} %)" if cause else "-",
                *[device["verdict"]] * is_judged,
            ]
        )
    return Cells(result.method, header, rows)
