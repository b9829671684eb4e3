"""Site surveys with a row for each device, as people write them."""

import numpy as np
import pytest

from urllc_env.files import GuessWarning
from urllc_env.files.survey import load_survey, read_survey

pytestmark = pytest.mark.filterwarnings("ignore::urllc_env.files.GuessWarning")

LOSSES = np.array([[61, 78], [66, 70], [85, 64], [90, 62]])
NAMES = ("press", "lathe", "saw", "crane")


def rows(form="{name},-{a},-{b}", extra=("",) * 4):
    lines = zip(NAMES, LOSSES, extra, strict=True)
    return "\n".join(form.format(name=name, a=a, b=b, e=e) for name, (a, b), e in lines)


GAIN_ROWS, LOSS_ROWS = rows(), rows("{name},{a},{b}")
PLAIN = f"device,north,south\n{GAIN_ROWS}"


def beside_gains(heading, *values):
    return f"device,{heading},north,south\n" + rows("{name},{e},-{a},-{b}", values)


def beside_losses(heading, *values):
    return f"device,{heading},north,south\n" + rows("{name},{e},{a},{b}", values)


@pytest.fixture
def read(tmp_path):
    def read_text(text, **choices):
        (tmp_path / "site.csv").write_text(text)
        return read_survey(tmp_path / "site.csv", **choices)

    return read_text


def losses_of(survey):
    with np.errstate(divide="ignore"):
        return -10 * np.log10(survey.gains)


STATION_NAMES = [
    "bs0,bs1", "station_0,station_1", "Zone A,Zone B", "101,102", "0,1", "Room 1,Room 2", "a,b",
    "gNB-1,gNB-2", "AP 1,roof", "north,101", "Hall (N),Hall (S)", "Floor 1,Floor 2", "Süd,Nord",
    "北,南", "cell 7,cell 12", "north 3.5 GHz,south 3.5 GHz", "Power House,Paint Shop",
    "10.0.0.1,10.0.0.2", "TRP#1,TRP#2", "mean loss north,mean loss south", "Tx1,Tx2",
    "Zone M,Zone S", "PL_1 [dB],PL_2 [dB]", "4711,815", "Hall (A),Hall (B)",
    "aa:bb:cc:01,aa:bb:cc:02", "N,S",
]  # fmt: skip


@pytest.mark.parametrize("body", [GAIN_ROWS, LOSS_ROWS], ids=["gains", "losses"])
@pytest.mark.parametrize("names", STATION_NAMES)
def test_any_station_name_works(names, body, read):
    survey = read(f"device,{names}\n{body}")
    assert losses_of(survey) == pytest.approx(LOSSES)
    assert survey.station_names == tuple(names.split(","))
    assert survey.device_names == NAMES


READ_RIGHT = {
    "units": f"device,north,south\n,dB,dB\n{GAIN_ROWS}",
    "named units": f"device,north,south\nunit,[dB],[dB]\n{GAIN_ROWS}",
    "units below ids": f"device,101,102\n-,(dB),(dB)\n{LOSS_ROWS}",
    "units below bare ids": f"Carrier,3.5,\nMaschine,101,102\n,dB,dB\n{LOSS_ROWS}",
    "titles": f"Site survey, plant 2, March\nCarrier,3.5\nDate,2024-03-01,\n\n{PLAIN}",
    "title with the power": f"Path gains at a Tx power of 23 dBm,,\n{PLAIN}",
    "group above": f",Path loss (dB),\ndevice,north,south\n{LOSS_ROWS}",
    "footer": f"{PLAIN}\nMeasured by the facilities team",
    "padded footers": f"{PLAIN}\n,,\nSource: walk test,,\nPage 1 of 1,,",
    "footer with a number": f"{PLAIN}\n\nNote: 4 devices, 2 stations",
    "short footer": f"{PLAIN}\n\nAcme Ltd",
    "total": f"{PLAIN}\nTotal,-302,-274",
    "statistics": f"{PLAIN}\nMean,-75.5,-68.5\nMin,-90,-78\nMax,-61,-62\nStd,14.2,7.2",
    "text": beside_gains("vendor", "Acme", "", "Bolt 3000", "Acme"),
    "notes with a number": beside_gains("notes", "moved", "", "2", ""),
    "notes left off": "device,north,south,notes\n"
    + rows("{name},-{a},-{b}{e}", [",new", "", "", ""]),
    "wrapped cells": 'device,"north\n(dB)","south\n(dB)"\n' + GAIN_ROWS,
    "metres": beside_losses("Distance (m)", 52, 67, 75, 81),
    "metres in the cells": beside_losses("d", "52 m", "67 m", "75 m", "81 m"),
    "metres in the units": "device,d,north,south\n,m,dB,dB\n" + rows("{name},7{a},{a},{b}"),
    "noise": beside_gains("noise", -95, -95, -95, -95),
    "asset numbers": "asset,north,south\n" + rows("{e},{a},{b}", [117, 104, 131, 122]),
    "large numbers": "Inventar,north,south\n" + rows("{e},{a},{b}", [4711, 4020, 5310, 4800]),
    "index and names": ",device,north,south\n" + rows("{e},{name},-{a},-{b}", range(4)),
    "zones first": "zone,device,north,south\n" + rows("A,{name},-{a},-{b}"),
    "names last": "north,south,device\n" + rows("-{a},-{b},{name}"),
    "serving cell": beside_gains("cell", 1, 1, 2, 2),
    "serving station": beside_gains("station", "north", "north", "south", "south"),
    "margins": ",,,\n,device,north,south,\n" + rows(",{name},-{a},-{b},"),
    "savetxt": "# north south\n" + rows("-{a}.0e+00 -{b}.0e+00"),
    "savetxt with commas": "# device,north,south\n" + GAIN_ROWS,
    "savetxt of ids": "# 101 102\n" + rows("{a} {b}"),
    "savetxt with x": "# x y a b\n" + rows("1.5 {a} {a} {b}"),
    "comment": "# Floor 2\n" + rows("{a} {b}"),
    "R": '"north" "south"\n' + rows('"{name}" -{a} -{b}'),
    "aligned": "device      north   south\n" + rows("big {name}   -{a}     -{b}"),
    "markdown": "| device | north | south |\n|---|---|---|\n" + rows("| {name} | -{a} | -{b} |"),
    "decimal commas": "device north south\n" + rows("{name} -{a},0 -{b},0"),
    "ids above gains": f"Maschine,101,102\n{GAIN_ROWS}",
    "ids without a corner": f",101,102\n{LOSS_ROWS}",
    "both in the corner": f"UE \\ BS,57,113\n{LOSS_ROWS}",
    "a unit for a heading": beside_losses("metres", 52, 67, 75, 81),
    "hash": PLAIN.replace("lathe", "#2 lathe"),
    "all hashes": "device,north,south\n" + rows("#{e},-{a},-{b}", range(4)),
    "header again": PLAIN.replace("saw", "device,north,south\nsaw"),
    "no header": LOSS_ROWS,
    "facts above": "Source:,Acme\nCarrier:,3.5\n" + rows("{a},{b}"),
    "facts in comments": "# Source: Acme\n" + rows("{a},{b}"),
    "no units": f"device,north,south\n-,-,-\n{GAIN_ROWS}",
    "bare": rows("{a},{b}"),
}


@pytest.mark.parametrize("name", READ_RIGHT)
def test_what_surrounds_the_gains_changes_nothing(name, read):
    assert losses_of(read(READ_RIGHT[name])) == pytest.approx(LOSSES)


DOUBTFUL_COLUMNS = {
    "Abst": beside_losses("Abst", 12, 17, 25, 31),
    "d_north": beside_losses("d_north", 52, 67, 75, 81),
    "range": beside_losses("range", 52, 67, 75, 81),
    "Inv": beside_losses("Inv", 117, 123, 131, 140),
    "Nummer": beside_losses("Nummer", 71, 72, 73, 74),
    "Anlage": beside_losses("Anlage", 4711, 4020, 5310, 4800),
    "Pegel": beside_gains("Pegel", -95, -95, -95, -95),
    "bruit": beside_gains("bruit", -95.2, -94.8, -95.1, -95.4),
    "noise": beside_gains("noise", -95, -91, -99, -93),
    "col7": beside_gains("col7", 40, 55, 60, 45),
    "spare": beside_gains("spare", "", "", "", ""),
    "top": beside_gains("top", -61, -66, -64, -62),
    "mid": beside_gains("mid", -69.5, -68, -74.5, -76),
    "RSRP": beside_gains("RSRP", -41, -46, -44, -42),
    "east": beside_losses("east", 12, 17, 25, 31),
    "phone": beside_gains("phone", *["+49 30 1234"] * 4),
    "Maschine": "Maschine,north,south\n" + rows("{e},{a},{b}", [117, 104, 131, 122]),
    "column 2": beside_losses("", 52, 67, 75, 81),
}


@pytest.mark.parametrize("name", DOUBTFUL_COLUMNS)
def test_a_column_in_doubt_is_named_and_stations_settle_it(name, read):
    with pytest.raises(ValueError, match=f"{name}'? does not seem.*--stations 'north,south'"):
        read(DOUBTFUL_COLUMNS[name])
    for stations in ("south, north", ["north", "south"]):
        survey = read(DOUBTFUL_COLUMNS[name], stations=stations)
        assert losses_of(survey) == pytest.approx(LOSSES)
        assert any(line.startswith("columns left out") and name in line for line in survey.account)


DOUBTFUL_ROWS = {
    "Σ": f"{PLAIN}\nΣ,-302,-274",
    "Keskiarvo": f"{PLAIN}\nKeskiarvo,-75.5,-68.5",
    "line 6": f"{PLAIN}\n,-75,-70",
    "line 5": rows("-{a},-{b}") + "\n-302,-274",
    "Hall A total": PLAIN.replace("saw", "Hall A total,-127,-148\nsaw"),
    "Max": f"{PLAIN}\nMax,-70,-71",
    "PCI": f"device,north,south\nPCI,101,57\n{LOSS_ROWS}",
    "Tx power (dBm)": f"device,north,south\nTx power (dBm),23,23\n{LOSS_ROWS}",
    "Noise floor": f"{PLAIN}\nNoise floor,-95,-96",
    "Maschine": f"Maschine,101,102\n{LOSS_ROWS}",
    "Hall A": f"device,north,south\nHall A,,\n{GAIN_ROWS}",
    "asset": f"asset,57,113\n{LOSS_ROWS}",
    "#old saw": f"{PLAIN}\n#old saw,-70,-71",
    "Second survey of the paint shop": f"{PLAIN}\nSecond survey of the paint shop,,",
}


@pytest.mark.parametrize("name", DOUBTFUL_ROWS)
def test_a_row_in_doubt_is_named_and_skip_devices_settles_it(name, read):
    with pytest.raises(ValueError, match="--skip-devices") as refusal:
        read(DOUBTFUL_ROWS[name])
    assert repr(name) in str(refusal.value)
    assert losses_of(read(DOUBTFUL_ROWS[name], skip_devices=name)) == pytest.approx(LOSSES)
    assert len(read(DOUBTFUL_ROWS[name], skip_devices="none").gains) == 5


def test_a_fact_in_a_comment_names_no_stations(read):
    assert read(READ_RIGHT["facts in comments"]).station_names is None


def test_stations_say_which_row_is_the_header(read):
    survey = read(DOUBTFUL_ROWS["Maschine"], stations=[101, 102])
    assert losses_of(survey) == pytest.approx(LOSSES)
    assert survey.station_names == ("101", "102")


@pytest.mark.parametrize("place", ["press", "saw", None])
@pytest.mark.parametrize(
    "cells", ["-139,-141", "-120,-120", ",", "N/A,N/A", "-999,-999", "-,-", ",-131", "-inf,-inf"]
)
@pytest.mark.parametrize("name", ["gate", "pump in the pit", "end effector", "AGV 7"])
def test_a_weak_or_unreached_device_is_never_in_doubt(name, cells, place, read):
    row = f"{name},{cells}"
    survey = read(PLAIN.replace(place, f"{row}\n{place}") if place else f"{PLAIN}\n{row}")
    assert len(survey.gains) == 5
    assert survey.gains[survey.device_names.index(name)].max() < 1e-11


@pytest.mark.parametrize("name", ["far", "AP3", "Kantine"])
@pytest.mark.parametrize("values", [(118, 124, 115, 121), ("", 131, "", ""), (999, 140, 999, 135)])
def test_a_far_station_is_kept(name, values, read):
    assert read(beside_losses(name, *values)).gains.shape == (4, 3)
    assert read(beside_gains(name, *(v and -v for v in values))).gains.shape == (4, 3)


@pytest.mark.parametrize(
    "text",
    [
        f"device,RSS north,RSS south\n{GAIN_ROWS}",
        f"device,north_dBm,south_dBm\n{GAIN_ROWS}",
        f"device,Rx power 1,Rx power 2\n{GAIN_ROWS}",
        f"device,north,south\n,dBm,dBm\n{GAIN_ROWS}",
        f"device,north level,south level\n{GAIN_ROWS}",
        f"SS-RSRP walk test\n{PLAIN}",
        f"{PLAIN}\nAll values in dBm",
        f"Received signal strength,,\n{PLAIN}",
        "device,north,south\n" + rows("{name},-{a} dBm,-{b} dBm"),
    ],
)
def test_received_powers_need_the_reference(text, read):
    with pytest.raises(ValueError, match=r"received power.*--reference-power-dbm"):
        read(text)
    for reference in (0, 18.5):
        survey = read(text, reference_power_dbm=reference)
        assert losses_of(survey) == pytest.approx(LOSSES + reference)


@pytest.mark.parametrize(
    ("text", "choices", "cause"),
    [
        (PLAIN, {"stations": "north,east"}, "'east', which is not among device, north, south"),
        (PLAIN, {"stations": ""}, "at least one"),
        (PLAIN, {"skip_devices": "drill"}, "'drill', but the rows are press"),
        (PLAIN, {"skip_devices": NAMES}, "leaves no device"),
        (PLAIN, {"reference_power_dbm": np.nan}, "must be one number"),
        (PLAIN, {"reference_power_dbm": -60}, "'-61' is no power"),
        (f"device,loss 1,loss 2\n{LOSS_ROWS}", {"reference_power_dbm": 20}, "says path gains"),
        (f"device,SINR 1,SINR 2\n{LOSS_ROWS}", {}, "says sinr"),
        (beside_losses("d (m)", 52, 67, 75, 81), {"stations": "d (m)"}, "says m"),
        (PLAIN.replace("-66", "-6x6"), {}, "'-6x6' is not a number .at 'lathe' and 'north'"),
        (PLAIN.replace("-66,-70", "weak,weak"), {}, "'weak' is not a number"),
        (PLAIN.replace("-66", "-66,5"), {}, "line 3 has 4 cells"),
        (PLAIN.replace("lathe", '"lathe'), {}, "line 3 opens a quotation mark"),
        (LOSS_ROWS.replace("78", "weak"), {}, "'press'.* may be the header or a device"),
        (f"AP,{','.join(NAMES)}\nn,-61,-66,-85,-90\ns,-78,-70,-64,-62", {}, "seem to be stations"),
        (f"device,north DL,north UL\n{GAIN_ROWS}", {}, "another band or direction"),
        (f"device,north,south\n{LOSS_ROWS}\n\nnorth,40,50\nsouth,60,70", {}, "as a station is"),
        (",press,lathe,saw\nnorth,-61,-66,-85\nsouth,-78,-70,-64", {}, "seem to be stations"),
        (rows("-{a},,-{b}"), {}, "column 2 does not seem.*is empty"),
        ("from,to,loss\na,n,61\na,s,78\nb,n,66\nb,s,70", {}, "may be links"),
        ("time,device,n,s\n0,a,-61,-78\n1,a,-62,-77", {}, "at several times"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_cause(text, choices, cause, read):
    with pytest.raises(ValueError, match=cause):
        read(text, **choices)


def test_every_read_names_the_stations_and_what_it_left_out(tmp_path, caplog):
    (tmp_path / "site.csv").write_text(READ_RIGHT["metres"] + "\nMean,69,75.5,68.5")
    with pytest.warns(GuessWarning):
        load_survey(tmp_path / "site.csv")
    assert "stations: 'north', 'south'" in caplog.text
    assert "columns left out: 'Distance (m)'; rows left out: 'Mean'" in caplog.text


@pytest.mark.parametrize(
    ("heading", "cells", "field", "expected"),
    [
        ("bits", (256, "", 128, 512), "bits", (256, np.nan, 128, 512)),
        ("payload (bytes)", (32, 64, "", 40), "bits", (256, 512, np.nan, 320)),
        ("packet size [B]", (32, 64, 50, 40), "bits", (256, 512, 400, 320)),
        ("period", (0.001, 0.002, "", 0.01), "periods", (1e-3, 2e-3, np.nan, 1e-2)),
        ("period_ms", (0.7, 2, 50, 100), "periods", (7e-4, 2e-3, 0.05, 0.1)),
        ("Cycle time (µs)", (500, 250, "", ""), "periods", (5e-4, 2.5e-4, np.nan, np.nan)),
        ("latency", ("1 ms", "500us", "", "1 s"), "latencies", (1e-3, 5e-4, np.nan, 1)),
        ("latency (s)", (1, 2, 1, 1), "latencies", (1, 2, 1, 1)),
    ],
)
def test_a_device_has_its_own_traffic(heading, cells, field, expected, read):
    survey = read(beside_losses(heading, *cells))
    np.testing.assert_array_equal(getattr(survey, field), expected)
    assert losses_of(survey) == pytest.approx(LOSSES)


@pytest.mark.parametrize(
    ("heading", "cells", "cause"),
    [
        ("latency", (1, 2, 1, 1), "may be in s or in ms"),
        ("period", (0.5, 0.01, "", ""), "may be in s or in ms"),
        ("period", ("1 ms", 0.01, "", ""), "has no unit"),
        ("deadline (slots)", (3, 3, 2, 2), "is in slots"),
        ("payload", (32, 32, 64, 32), "in bits or in bytes"),
        ("bits", (256, 0, 1, 1), "above 0"),
        ("bits", (256, 1.5, 1, 1), "no whole number"),
        ("bits", ("1.000", 256, 256, 256), "thousands"),
        ("bits", (256, "big", 1, 1), "not a number"),
    ],
)
def test_traffic_in_a_doubtful_unit_is_refused(heading, cells, cause, read):
    with pytest.raises(ValueError, match=cause):
        read(beside_gains(heading, *cells))


def test_positions_and_a_row_of_units(read):
    survey = read("device,x,y,latency,n,s\n,cm,m,ms,dB,dB\na,150,-2,1,-61,-78\nb,,3,,-66,-70")
    assert survey.positions[0] == 1.5 - 2j
    assert np.isnan(survey.positions[1])
    np.testing.assert_array_equal(survey.latencies, [1e-3, np.nan])
