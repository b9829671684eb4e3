"""A survey as a real array over devices and stations, in any format that channels come in."""

import numpy as np

from urllc_env.arrays import Floats, Ints
from urllc_env.files.formats.contents import Array
from urllc_env.files.guesses import say
from urllc_env.files.limits import MAX_CELLS, require_count
from urllc_env.files.survey.cells import LEAST_LOSS_DB, is_level
from urllc_env.files.survey.choices import Choices
from urllc_env.files.survey.doubts import Column, find_doubts
from urllc_env.files.survey.headings import LOSSES, Heading
from urllc_env.files.survey.levels import from_decibels, from_linear, from_powers
from urllc_env.files.survey.record import Survey, account_of, listed
from urllc_env.files.survey.summaries import summary_kind

_ORDERS = (("user", "station"), ("station", "user"))


def survey_axes(axes: str | None) -> tuple[str, ...] | None:
    """The two axes, if `axes` names a survey's and no others."""
    order = tuple(word.strip().lower().replace("device", "user") for word in str(axes).split(","))
    return order if order in _ORDERS else None


def is_real_matrix(array: Array) -> bool:
    return len(array.shape) == 2 and not array.is_complex


def read_matrix(array: Array, axes: str | None, file_name: str, choices: Choices) -> Survey:
    """Stations and devices go by their numbers, from 1."""
    subject = array.name or "the array"
    if not is_real_matrix(array):
        kind = "complex" if array.is_complex else "real"
        raise ValueError(
            f"a survey is a real matrix, but {subject} is {kind} with shape {array.shape}; "
            "channels need an axis named antenna in --axes"
        )
    require_count("links", array.shape[0] * array.shape[1], MAX_CELLS)
    stored = array.read(tuple(slice(0, length) for length in array.shape))
    if np.iscomplexobj(stored) and stored.imag.any():
        raise ValueError(f"{subject} is complex; channels need an axis named antenna in --axes")
    values = np.array(stored.real, np.float64)
    if axes is None:
        if values.shape[0] <= values.shape[1]:
            raise ValueError(
                f"{subject} has shape {array.shape}; if it is a survey of path gains, give --axes "
                "user,station or --axes station,user"
            )
        say(f"guessed that {subject} has a row for each device; state it with --axes user,station")
    elif survey_axes(axes) == _ORDERS[1]:
        values = values.T
    every = range(values.shape[1])
    stations = _numbers("stations", choices.stations, len(every)) or list(every)
    skipped = _numbers("skip_devices", choices.skip_devices, len(values))
    devices = np.setdiff1d(np.arange(len(values)), skipped)
    if not devices.size:
        raise ValueError("skip_devices leaves no device")
    values = np.ascontiguousarray(values[devices][:, stations])

    def refusal(row: int, column: int, problem: str) -> ValueError:
        place = f"device {devices[row] + 1}, station {stations[column] + 1}"
        return ValueError(f"{place}: {values[row, column]:g} {problem}")

    name = Heading.read(array.name or file_name)
    if choices.reference_power_dbm is not None:
        gains = from_powers(values, choices.reference_power_dbm, refusal)
    elif name.says_power:
        raise ValueError(
            f"the name {name.text!r} says received powers; give them in dBm, and the power at "
            "which each station sent with --reference-power-dbm"
        )
    elif np.any(np.abs(values[np.isfinite(values)]) >= LEAST_LOSS_DB):
        gains = from_decibels(values, name.has(LOSSES), refusal)
        _require_no_doubt(np.where(np.isfinite(values), values, np.nan), stations, devices, choices)
    else:
        gains = from_linear(values, refusal)
        say("the values are read as linear power gains; square them if they are amplitudes")
    account = {
        "stations": [str(at + 1) for at in stations],
        "stations left out": [str(at + 1) for at in every if at not in stations] or ["none"],
        "devices left out": [listed([str(at + 1) for at in skipped])] if skipped else [],
    }
    return Survey(
        gains,
        account_of(account),
        device_names=tuple(str(at + 1) for at in devices) if skipped else None,
        station_names=tuple(account["stations"]) if choices.stations else None,
    )


def _require_no_doubt(levels: Floats, stations: list[int], devices: Ints, choices: Choices) -> None:
    """A matrix that was copied from a table may have kept its totals or its distances."""
    cells = [repr(float(value)) for value in levels[-1]]
    if choices.skip_devices is None and (kind := summary_kind(cells, levels[-1], levels[:-1])):
        raise ValueError(
            f"the last row holds each column's {kind}. Leave it out with --skip-devices "
            f"{devices[-1] + 1}, or state that it is a device with --skip-devices none"
        )
    if choices.stations is not None:
        return
    columns = [Column(at, Heading(""), levels[:, at]) for at in range(len(stations))]
    sign = 1 if np.median(levels[is_level(levels)]) > 0 else -1
    for at, cause in find_doubts(
        [column for column in columns if column.losses.size], sign
    ).items():
        raise ValueError(
            f"column {at + 1} does not seem to be one station's, as it {cause}. Name all stations "
            "by their numbers with --stations"
        )


def _numbers(keyword: str, names: tuple[str, ...] | None, count: int) -> list[int]:
    for name in names or ():
        if not (name.isascii() and name.isdecimal() and 1 <= int(name) <= count):
            raise ValueError(
                f"{keyword} names {name!r}, but a matrix has only numbers, 1 to {count}"
            )
    return sorted({int(name) - 1 for name in names or ()})
