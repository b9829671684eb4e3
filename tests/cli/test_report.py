"""`urllc evaluate` with --per-user, --trace, --figures and --out FILE.html."""

import csv
import os
import shutil
from pathlib import Path

import pytest

EVALUATE = "evaluate --env network --channels site.csv --episodes 8 --episode-length 50 --workers 1"
GOOD = {"press": (-66, -95), "lathe": (-68, -96), "arm": (-95, -65), "belt": (-97, -67)}
STARVING = """
import baselines

class Starving:
    rule = baselines.make("priced", env="network")

    def select(self, state):
        return self.rule.select(state) * (abs(state.own_gains / 10**-7.2 - 1) > 0.01)[:, None]
"""
SHOUTING = """
import numpy as np

class Shouting:
    def select(self, state):
        return np.ones(state.interference.shape) * (state.ready > 0)[:, None]
"""


def write_site(devices, *, has_positions=True):
    with Path("site.csv").open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(["device", "north", "south", *["x", "y"] * has_positions])
        for number, (name, gains) in enumerate(devices.items()):
            writer.writerow([name, *gains, *[3 * number, number % 3] * has_positions])


def read(path):
    with Path(path).open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize(
    ("devices", "flags", "names", "causes"),
    [
        (GOOD | {"far": (-140, -142)}, "--methods priced", {"far"}, {"out_of_reach"}),
        (
            {"edge": (-70, -70.5), "loud": (-110, -60)},
            "--methods own:Shouting --arrival-rate 1 --num-antennas 1 --num-blocks 1 --deadline 1",
            {"edge"},
            {"other_stations"},
        ),
        (
            {f"crowd {n}": (-66 - n / 4, -110) for n in range(8)} | {"calm": (-110, -66)},
            "--methods round-robin --arrival-rate 0.9 --num-antennas 1 --num-blocks 2",
            {f"crowd {n}" for n in range(8)},
            {"not_sent"},
        ),
        (GOOD | {"starved": (-72, -95)}, "--methods own:Starving", {"starved"}, {"not_sent"}),
    ],
    ids=["out of reach", "a loud neighbour", "too many packets", "a starved device"],
)
def test_the_report_names_the_planted_devices_and_cause(urllc, devices, flags, names, causes):
    write_site(devices)
    Path("own.py").write_text(STARVING + SHOUTING)
    answer = urllc(f"{EVALUATE} {flags} --json --per-user devices.csv --out report.html")
    (row,) = answer.rows
    table = read("devices.csv")
    losing = [device for device in table if float(device["miss_rate"]) > 0.05]
    assert {device["device"] for device in losing} == names
    assert (
        {device["cause"] for device in losing}
        == causes
        == {max(row["causes"], key=row["causes"].get)}
    )
    lost = sum(float(device["miss_rate"]) * float(device["packets"]) for device in table)
    assert lost == pytest.approx(row["miss_rate"] * row["packets"])
    first_row = (
        Path("report.html").read_text(encoding="utf-8").split("<tbody>")[1].split("</tr>")[0]
    )
    assert any(f">{name}<" in first_row for name in names)
    assert causes.pop().replace("_", " ") in first_row


def test_files_keep_names_as_text_and_a_site_without_positions_has_no_map(urllc):
    write_site(GOOD | {"=1+1": (-140, -142), "$a_$": (-70, -90)}, has_positions=False)
    flags = "--per-user d.csv --trace t.csv --trace-limit 3 --figures figures --out report.html"
    answer = urllc(f"{EVALUATE} --methods edf {flags}")
    assert answer.code == 0, answer.err
    assert "out_of_reach 100 %. The weakest device is =1+1" in " ".join(answer.out.split())
    assert [row["device"] for row in read("d.csv")][-2:] == ["'=1+1", "$a_$"]
    assert {row["packet"] for row in read("t.csv")} == {"0", "1", "2"}
    assert "There is no map" in Path("report.html").read_text(encoding="utf-8")
    assert {path.name for path in Path("figures").iterdir()} == {
        f"{name}.{form}"
        for name in ("latency", "sinr", "methods")
        for form in ("pdf", "png", "csv")
    }
    ccdf = [float(row["ccdf"]) for row in read("figures/latency.csv")]
    assert ccdf[0] == 1
    assert ccdf[-1] == pytest.approx(float(read("figures/methods.csv")[0]["miss_rate"]))


def test_a_run_with_no_loss_has_a_page_and_an_empty_trace(urllc):
    write_site(GOOD)
    answer = urllc(f"{EVALUATE} --methods priced --arrival-rate 0.1 --trace t.csv --out r.html")
    assert answer.code == 0, answer.err
    assert read("t.csv") == []
    assert "<h1>priced loses 0 [0, " in Path("r.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("evaluate --env traffic --out r.html", "needs --env network"),
        ("evaluate --per-user d.csv", "--per-user needs --env network"),
        (f"{EVALUATE} --per-user d.txt", "--per-user format"),
        (f"{EVALUATE} --per-user site.csv", "is an input"),
        (f"{EVALUATE} --per-user d.csv --trace ./d.csv", "named for two outputs"),
        (f"{EVALUATE} --per-user d.csv --out d.csv", "named for two outputs"),
        (f"{EVALUATE} --trace-limit 5", "only applies with --trace"),
        (f"{EVALUATE} --figures site.csv", "cannot write"),
    ],
)
def test_bad_outputs_are_refused_before_any_work(urllc, line, message):
    write_site(GOOD)
    answer = urllc(line)
    assert answer.code == 1
    assert message in answer.err
    assert [path.name for path in Path().iterdir()] == ["site.csv"]


def test_the_page_in_a_browser(urllc):
    from playwright.sync_api import sync_playwright

    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None and not os.environ.get("URLLC_NEEDS_BROWSER"):
        pytest.skip("needs Chromium on the PATH")
    write_site(GOOD | {"<b>x</b>": (-140, -142)})
    label = "<script>alert(1)</script>"
    answer = urllc(f"{EVALUATE} --target 0.01 --out report.html --methods", f"{label}=priced,edf")
    assert answer.code == 0, answer.err
    address, troubles, requests = Path("report.html").absolute().as_uri(), [], []
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=quiet)
        page = browser.new_page(viewport={"width": 1280, "height": 800})
        for event in ("pageerror", "console", "dialog"):
            page.on(event, lambda trouble: troubles.append(trouble))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(address)
        assert page.inner_text("h1").startswith(f"Every method misses the target of 1e-2: {label}")
        assert page.locator("td").nth(1).inner_text() == "<b>x</b>"
        assert page.locator("b, script").count() == 0
        assert page.evaluate("[...document.images].filter(image => image.naturalWidth).length") == 4
        assert page.evaluate("document.documentElement.scrollWidth") <= 1280
        with page.expect_download() as saving:
            page.click("a[download='map.csv']")
        assert "<b>x</b>" in {row["device"] for row in read(saving.value.path())}
        browser.close()
    assert not troubles
    assert [url for url in requests if not url.startswith("data:")] == [address]


def test_short_episodes_are_no_fault_where_devices_get_verdicts(urllc):
    write_site(GOOD)
    line = f"{EVALUATE} --methods edf --user-target 1e-3"
    shares, verdicts = urllc(line), urllc(line, "--target", 0.1)
    assert "% of users within 1e-3" in " ".join(shares.out.split())
    assert "raise --episode-length" in shares.err
    assert "Devices that meet 1e-3 under edf" in verdicts.out
    assert "raise --episode-length" not in verdicts.err
