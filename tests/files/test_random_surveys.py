"""Surveys with random extra columns, rows and names are read right, or refused by name."""

import csv
import io
from dataclasses import dataclass

import numpy as np
import pytest

from urllc_env.files.survey import read_survey
from urllc_env.physics.floor import path_loss_db

pytestmark = pytest.mark.filterwarnings("ignore::urllc_env.files.GuessWarning")

STATION_FORMS = ("bs{}", "station_{}", "AP {}", "gNB-{}", "10{}", "Zone {}", "loss {} (dB)", "K{}")
STATION_WORDS = ("north", "south", "east", "roof", "dock", "Kantine", "Presswerk", "alpha", "far")
DEVICE_FORMS = ("d{}", "robot {}", "#{} lathe", "AGV-{}", "47{}", "pump, no. {}")
TITLES = (["Site survey"], ["Plant 2", "March 2024"], ["Carrier", "3.5"], ["# walk test"], [])
FOOTERS = (["Measured by the facilities team"], ["Source: walk test"], ["Exported 2024-03-01"])
SUMMARIES = {"sum": np.nansum, "mean": np.nanmean, "max": np.nanmax}


def made_up_word(rng):
    return "".join(rng.choice([*"bdfgklmptv"]) + rng.choice([*"aeiou"]) for _ in range(3))


def extra_column(rng, levels):
    """A heading and its values. Those that their values give away may have any heading."""
    count = len(levels)
    known = np.where(np.isnan(levels).all(axis=1, keepdims=True), 0, levels)
    best = np.sign(np.nanmean(levels)) * np.nanmin(np.abs(known), axis=1)
    distances = np.append(rng.uniform(3, 25), rng.uniform(3, 120, count - 1))
    kinds = [
        ("Distance (m)", rng.uniform(40, 120, count), False),
        ("dist_to_wall", distances, True),
        ("asset no", rng.integers(1000, 9999, count), True),
        ("position in list", 100 + np.arange(count), True),
        ("noise", np.full(count, -95.0), True),
        ("noise floor (dBm)", rng.normal(-95, 2, count), False),
        ("temperature", rng.uniform(18, 45, count), False),
        ("floor", rng.integers(0, 4, count), True),
        ("spare", np.full(count, np.nan), True),
        ("best server", np.where(best == 0, np.nan, best), False),
        ("vendor", rng.choice(["Acme", "Bolt 3000", "", "a, b; c"], count), True),
        ("date", ["2024-03-01"] * count, True),
    ]
    heading, values, may_be_renamed = kinds[rng.integers(len(kinds))]
    return made_up_word(rng) if may_be_renamed and rng.random() < 0.5 else heading, list(values)


@dataclass
class Written:
    text: str
    gains: np.ndarray
    stations: list
    extra_columns: list
    extra_rows: list


def random_losses(rng, devices, stations):
    side = rng.uniform(30, 150)
    places = side * (rng.random((devices + stations, 2)) @ [1, 1j])
    if rng.random() < 0.2:
        places[-1] += 4 * side  # a far station
    distances = np.hypot(np.abs(places[:devices, None] - places[devices:]), 6.5)
    losses = path_loss_db(distances, 3.5e9) + rng.normal(0, 5, distances.shape)
    losses[4:][rng.random((devices - 4, stations)) < 0.1] = np.nan
    if devices > 4:
        losses[rng.integers(4, devices)] += rng.choice([0, 45, np.nan])  # weak, or unreached
    return rng.permutation(losses)


def random_survey(seed):
    rng = np.random.default_rng(seed)
    devices, stations, decimals = rng.integers(4, 25), rng.integers(2, 6), rng.integers(3)
    losses = random_losses(rng, devices, stations).round(decimals)
    levels = rng.choice([-1, 1]) * losses
    form = rng.choice(STATION_FORMS)
    names = [form.format(station) for station in range(stations)]
    if rng.random() < 0.4:
        names = list(rng.choice(STATION_WORDS, stations, replace=False))
    form = rng.choice(DEVICE_FORMS)
    labels = [form.format(device) for device in range(devices)]
    if rng.random() < 0.4:
        labels = [made_up_word(rng) + made_up_word(rng) for _ in labels]
    columns = [[name, *values] for name, values in zip(names, levels.T, strict=True)]
    extras = dict(extra_column(rng, levels) for _ in range(rng.integers(3)))
    for heading, values in extras.items():
        columns.insert(rng.integers(len(columns) + 1), [heading, *values])
    corner = rng.choice(["device", "Name", "UE id", "", "machine"])
    rows = [list(row) for row in zip([corner, *labels], *columns, strict=True)]
    summaries = []
    if rng.random() < 0.4:
        kind = rng.choice([*SUMMARIES])
        is_renamed = kind == "sum" or (kind == "mean" and decimals > 0)
        summaries = [made_up_word(rng) if is_renamed and rng.random() < 0.5 else kind.title()]
        values = dict(zip(names, SUMMARIES[kind](levels, axis=0), strict=True))
        rows.append([*summaries, *(values.get(heading, "") for heading in rows[0][1:])])
    if rng.random() < 0.3:
        rows.insert(1, ["", *("dB" if heading in names else "" for heading in rows[0][1:])])
    around = [[texts[rng.integers(len(texts))]] * rng.integers(2) for texts in (TITLES, FOOTERS)]
    text = as_text(rng, [*around[0], *rows, *around[1]], decimals)
    return Written(text, np.nan_to_num(10 ** (-losses / 10)), names, [*extras], summaries)


def as_text(rng, rows, decimals):
    delimiter = rng.choice([*",;\t"])
    width = max(map(len, rows)) if rng.random() < 0.5 else 0

    def cell(value):
        if not isinstance(value, float):
            return value
        text = "" if np.isnan(value) else f"{value:.{decimals}f}"
        return text.replace(".", ",") if delimiter == ";" else text

    file = io.StringIO()
    writer = csv.writer(file, delimiter=delimiter, lineterminator="\n")
    writer.writerows([*map(cell, row), *[""] * (width - len(row))] for row in rows)
    return file.getvalue()


def outcome(written, path):
    """Whether it was read or refused, once it is certain that neither was wrong."""
    path.write_text(written.text)
    extras = [*written.extra_columns, *written.extra_rows]
    try:
        survey, result = read_survey(path), "read"
    except ValueError as error:
        named = [name for name in (*extras, *written.stations) if repr(str(name)) in str(error)]
        if not named:
            raise
        result = "refused" if {*named} & {*extras} else "refused in vain"
        survey = read_survey(path, stations=written.stations, skip_devices=written.extra_rows)
    np.testing.assert_allclose(survey.gains, written.gains, rtol=1e-12, err_msg=written.text)
    assert survey.station_names == tuple(written.stations)
    return result


def test_a_survey_is_never_misread(tmp_path):
    outcomes = [outcome(random_survey(seed), tmp_path / "site.csv") for seed in range(300)]
    assert outcomes.count("read") > 150
    assert outcomes.count("refused") > 30
    assert outcomes.count("refused in vain") <= 3
