"""Surveys with a row for each link, in arrays and in workbooks, and the network made of one."""

import hashlib
from pathlib import Path

import numpy as np
import pytest
from openpyxl import Workbook
from scipy.io import savemat

from urllc_env import make_network, make_scenario
from urllc_env.files import GuessWarning
from urllc_env.instances.file_drops import read_drops

pytestmark = pytest.mark.filterwarnings("ignore::urllc_env.files.GuessWarning")

LOSSES = np.array([[61, 78], [66, 70], [85, 64], [90, 62]])
GAINS = 10 ** (-LOSSES / 10)
WIDE = [["device", "north", "south"], *([f"d{u}", *map(int, -row)] for u, row in enumerate(LOSSES))]


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(text):
    Path("site.csv").write_text(text)
    return "site.csv"


def links(header, form):
    lines = [form.format(u=u + 1, s=s + 1, loss=LOSSES[u, s]) for s, u in np.ndindex(2, 4)]
    return "\n".join([header, *lines])


def gains_of(source, **reading):
    return read_drops(source, **reading).drops[0].path_gains


LENA = "Time(sec)\tCellId\tBwpId\ttxStreamId \tIMSI\trxStreamId\tpathLoss(dB)"
LINKS = {
    "gains": links("user,station,path_gain_db", "{u},{s},-{loss}"),
    "names": links("AP;Device;Loss", "ap{s};robot {u};{loss},0"),
    "accents apart": links("ue,ap,loss", "{u},Süd {s},{loss}").replace("ü", "u\u0308", 1),
    "bare value": links("ue_id,bs_id,value", "10{u},20{s},-{loss}"),
    "more columns": links("tx,rx,distance_m,los,PL (dB),RSRP (dBm)", "{s},{u},4{u},1,{loss},-50"),
    "savetxt": links("# user station loss", "{u}.000e+00 {s}.000e+00 {loss}.0"),
    "5G-LENA": links(LENA, "0.1\t{s}\t0\t0\t{u}\t0\t{loss}\n0.2\t{s}\t0\t0\t{u}\t0\t{loss}"),
    "title and total": "Links\n" + links("user,cell,loss", "{u},{s},{loss}") + "\nTotal,,576",
}


@pytest.mark.parametrize("name", LINKS)
def test_a_row_for_each_link(name):
    assert gains_of(saved(LINKS[name])) == pytest.approx(GAINS, rel=1e-12, abs=0)


def test_links_take_the_keywords_and_each_devices_values():
    text = links("user,station,x,y,bits,rsrp", "{u},gnb{s},{u},2,{u}00,-{loss}")
    with pytest.raises(ValueError, match="--reference-power-dbm"):
        read_drops(saved(text))
    (drop,) = read_drops(
        "site.csv", reference_power_dbm=10, stations="gnb2", skip_devices=[1]
    ).drops
    assert drop.path_gains == pytest.approx(GAINS[1:, 1:] / 10, rel=1e-12, abs=0)
    assert (drop.device_names, drop.station_names) == (("2", "3", "4"), ("gnb2",))
    assert drop.bits.tolist() == [200, 300, 400]
    assert drop.positions.tolist() == [2 + 2j, 3 + 2j, 4 + 2j]


def test_a_trace_is_averaged_over_time_and_a_lack_of_interferers_is_said():
    text = "time,cellId,IMSI,pathLoss(dB)\n0,1,1,60\n1,1,1,70\n0,2,2,80"
    with pytest.warns(GuessWarning) as said:
        gains = gains_of(saved(text))
    assert gains == pytest.approx(np.array([[5.5e-7, 0], [0, 1e-8]]), rel=1e-12, abs=0)
    assert "up to 7.4 dB" in str(said[0].message)
    assert "no station interferes" in str(said[1].message)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("user,station,loss\n1,1,60\n1,1,70", "several rows with different values"),
        (f"{LENA}\n0\t1\t0\t0\t1\t0\t60\n0\t1\t1\t0\t1\t0\t80", "rows of one 'BwpId'"),
        ("user,station,loss,gain\n1,1,60,12\n1,2,70,14", "several of 'loss', 'gain'"),
        ("user,station,loss\n1,1,60\n,2,70", "line 3, column 1"),
        ("user,station,path_gain\n1,1,1e-6\n1,2,1e-7", "Convert linear gains"),
        ("user,station,bits,loss\n1,1,256,60\n1,2,128,70", "differs in a later row"),
        ("user,site,cell,loss\n1,1,1,60\n1,1,2,70", "'site' and 'cell' may each name"),
        ("user,ap,loss\na,north,60\nb,north,70\nc,north (?),80", "may be 'north'"),
        ("user,ap,loss\na,north,60\nb,North,70", "both 'north' and 'North'"),
    ],
)
def test_links_in_doubt_are_refused(text, cause):
    with pytest.raises(ValueError, match=cause):
        read_drops(saved(text))


@pytest.mark.parametrize("values", [GAINS, LOSSES, -LOSSES.astype(np.float32)])
def test_a_matrix_in_any_format_and_order(values):
    np.save("site.npy", values)
    savemat("site.mat", {"G": values.T, "places": np.ones((4, 3))})
    for gains in (
        gains_of("site.npy", axes="user,station"),
        gains_of("site.npy"),
        gains_of("site.mat", var="G", axes="station,user"),
        gains_of(values, axes="user,station"),
    ):
        assert gains == pytest.approx(GAINS, rel=1e-12, abs=0)
    part = gains_of("site.npy", stations="2", skip_devices=[1, 4])
    assert part == pytest.approx(GAINS[1:3, 1:], rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("values", "reading", "cause"),
    [
        (GAINS.T, {}, "--axes user,station or --axes station,user"),
        (GAINS + 1j, {"axes": "user,station"}, "is complex"),
        (GAINS - 1e-7, {}, "device 1, station 2.* is no linear path gain"),
        (LOSSES * [1, -1], {}, "is no path gain in dB"),
        (np.vstack([LOSSES, LOSSES.sum(axis=0)]), {}, "each column's sum"),
        (np.column_stack([[12, 17, 25, 31], LOSSES]), {}, "column 1 does not seem"),
        (GAINS, {"stations": "north"}, "only numbers, 1 to 2"),
        (GAINS, {"conjugate": True}, "conjugate has no effect"),
    ],
)
def test_a_matrix_in_doubt_is_refused(values, reading, cause):
    with pytest.raises(ValueError, match=cause):
        read_drops(values, **reading)


def workbook(**sheets):
    book = Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save("site.xlsx")
    return "site.xlsx"


def test_a_workbook_is_read_as_its_table(urllc):
    rows = [["Plant 2"], [], *WIDE, ["dark"], ["Total", "=SUM(B4:B7)", "=SUM(C4:C7)"]]
    gains = gains_of(workbook(About=[["Walk test"]], Gains=rows))
    assert gains == pytest.approx(np.vstack([GAINS, [0, 0]]), rel=1e-12, abs=0)
    assert "survey of 5 devices and 2 stations" in urllc("inspect site.xlsx").out
    with pytest.raises(ValueError, match="--var from: Old, New"):
        read_drops(workbook(Old=WIDE[:3], New=WIDE))
    assert "--var Old: a site survey of 2 devices" in urllc("inspect site.xlsx").out
    assert len(gains_of("site.xlsx", var="Old")) == 2
    with pytest.raises(ValueError, match=r"'=B2-3' is not a number; open and save"):
        read_drops(workbook(Gains=[*WIDE, ["saw", "=B2-3", -70]]))
    with pytest.raises(ValueError, match="only as a site survey"):
        make_scenario(channels="site.xlsx")


@pytest.mark.parametrize(
    "keyword", [{"stations": "a"}, {"skip_devices": "a"}, {"reference_power_dbm": 0.0}]
)
def test_a_surveys_keywords_are_refused_on_channels(keyword):
    channels = np.ones((2, 4, 2, 3), complex)
    with pytest.raises(ValueError, match="only applies to a network's site survey"):
        make_network(channels=channels, axes="sample,user,station,antenna", **keyword)
    with pytest.raises(ValueError, match="only applies to a network's site survey"):
        make_scenario(channels=channels[0], **keyword)


def test_all_that_a_device_has_follows_it_to_its_place():
    drops = read_drops(
        saved(
            "device,x,y,bits,period (ms),latency (ms),north,south\n"
            "a,1,2,100,1,4,-80,-60\nb,3,4,200,2,5,-60,-80\nc,5,6,,3,6,-80,-61"
        )
    )
    drop = drops.drop(0, 2, 2)
    assert drops.num_devices == 3
    assert drop.devices.tolist() == [1, -1, 0, 2]
    assert (drop.device_names, drop.station_names) == (("b", "", "a", "c"), ("north", "south"))
    np.testing.assert_array_equal(drop.positions, [3 + 4j, np.nan, 1 + 2j, 5 + 6j])
    np.testing.assert_array_equal(drop.bits, [200, np.nan, 100, np.nan])
    np.testing.assert_array_equal(drop.periods, [2e-3, np.nan, 1e-3, 3e-3])
    np.testing.assert_array_equal(drop.latencies, [5e-3, np.nan, 4e-3, 6e-3])


def test_only_what_changes_results_changes_the_digest():
    def digest(more, cells):
        text = f"device,north,south{more}\na,-60,-80{cells}\nb,-80,-60{cells}"
        return read_drops(saved(text)).describe()["sha256"]

    of_gains = hashlib.sha256((10 ** (np.array([[-60, -80], [-80, -60]]) / 10)).data).hexdigest()
    assert digest("", "") == digest(",x,y", ",1,2") == of_gains
    assert len({of_gains, digest(",period", ",0.01"), digest(",latency", ",0.01")}) == 3


def test_positions_do_not_allow_a_setting_per_user():
    site = saved("device,x,y,north,south\na,1,2,-60,-80\nb,1,3,-61,-80\nc,3,4,-80,-60")
    with pytest.raises(ValueError, match="deadline must be one value"):
        make_network(channels=site, deadline=(2, 3))


def test_inspect_gives_the_readers_error_and_takes_its_flags(urllc):
    saved("device,north,south,spare\npress,-61,-78,\nlathe,-66,-70,\nold,-6x6,-70,")
    assert "'spare' does not seem" in urllc("inspect site.csv").err
    answer = urllc("inspect site.csv --stations north,south")
    assert answer.code != 0
    assert "'-6x6' is not a number" in answer.err
    out = urllc("inspect site.csv --stations north,south --skip-devices old").out
    for line in ("stations: 'north', 'south'", "columns left out: 'spare'", "rows left out: 'old'"):
        assert line in out
