"""Networks from the user's own files: channels with stations, site surveys, and drawn drops."""

import json

import gymnasium as gym
import h5py
import numpy as np
import pytest
import torch
from scipy.io import savemat
from support import complex_normal

import agents
import baselines
from urllc_env import evaluate_traffic, load_channels, make_network
from urllc_env.files import GuessWarning
from urllc_env.files.survey import load_survey

GAINS_DB = np.array([[-60, -80], [-65.5, np.nan], [-70, -75], [-90, -62]])
AXES = "sample,user,station,antenna"


def own_channels(samples=10):
    """(N, 4, 2, 3), in which three users are station 0's and one is station 1's."""
    gains = np.nan_to_num(10 ** (GAINS_DB / 20))[..., None]
    return gains * np.exp(1j * complex_normal(np.random.default_rng(0), samples, 4, 2, 3).real)


def true_channels(**options):
    env = gym.make("URLLC-Network-v0", record=True, csi_error_db=None, **options)
    env.reset(seed=0)
    return [env.step(env.action_space.sample())[4]["true_channels"] for _ in range(3)]


def save_table(path, channels):
    rows = [
        f"{n},{u + 1},{s + 1}," + ",".join(map(str, channels[n, u, s]))
        for s, n, u in np.ndindex(2, len(channels), 4)
    ]
    path.write_text("\n".join(["sample,user,station,h1,h2,h3", *rows]))


def save_hdf5(path, channels):
    with h5py.File(path, "w") as file:
        file["H"] = channels


SAVERS = {
    "h.npy": np.save,
    "h.npz": np.savez,
    "h.h5": save_hdf5,
    "h.csv": save_table,
    "h.mat": lambda path, channels: savemat(path, {"H": channels}),
    "h.pt": lambda path, channels: torch.save(torch.from_numpy(channels), path),
}


@pytest.mark.parametrize("name", SAVERS)
def test_every_format_takes_stations_of_unequal_size(name, tmp_path, caplog):
    SAVERS[name](tmp_path / name, channels := own_channels(1))
    for true in true_channels(channels=tmp_path / name, axes=None if "csv" in name else AXES):
        assert true.shape == (1, 6, 2, 3)
        assert true[0, :4] == pytest.approx(channels[0], rel=1e-5)
        assert not true[0, 4:].any()
    for words in ("strongest", "1 to 3 users a station", "one slot lasts", "too few drops"):
        assert words in caplog.text


def test_slots_are_replayed_and_a_cell_axis_says_whose_a_user_is():
    channels = own_channels(6)
    options = {
        "channels": channels.reshape(6, 2, 2, 2, 3),
        "axes": "slot,cell,user,station,antenna",
    }
    assert np.array(true_channels(**options))[:, 0] == pytest.approx(channels[:3], rel=1e-5)
    assert make_network(**options).length == 6
    with pytest.raises(ValueError, match="4 cells but 2 stations"):
        make_network(channels=channels[:, :, None], axes="slot,cell,user,station,antenna")


def test_a_tools_transmitters_are_the_stations():
    stored = own_channels(1)[:, :, None, :, :, None, None] * np.ones((2, 24))
    with pytest.raises(ValueError, match="give --block-size"):
        make_network(channels=stored, layout="sionna")
    with pytest.warns(GuessWarning) as said:
        assert make_network(channels=stored, layout="sionna", block_size=12).size == (2, 3, 2, 3)
    assert "reads only time step 0 of 2" in str(said[0].message)


def test_drops_are_split_and_intervals_count_each_once():
    channels = own_channels() * np.arange(1, 11)[:, None, None, None]
    source, rng = make_network(channels=channels, axes=AXES), np.random.default_rng(0)
    for split, numbers in (("train", range(1, 8)), ("validation", [8]), (None, [9, 10])):
        drops = [source.held_out(split).draw(rng).drop for _ in range(40)]
        assert {round(1e3 * drop.path_gains[0, 0] ** 0.5) for drop in drops} == set(numbers)
    with pytest.warns(UserWarning, match="go round 2 drops"):
        (result,) = evaluate_traffic({"": baselines.make("utility", env="network")}, source, 6)
    assert result.clusters == 2
    with pytest.warns(UserWarning, match="their test split included"):
        gym.make("URLLC-Network-v0", channels=channels, axes=AXES)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"axes": None}, "channel from every station"),
        ({"axes": "sample,user,cell,antenna"}, "not only from its own"),
        ({"num_users": 2}, "num_users is 2, but the file gives 3"),
        ({"num_blocks": 4}, "num_blocks is 4, but the file gives 1"),
        ({"correlation": 0.5}, "no effect on your own channels"),
        ({"station_spacing": 5}, "no effect on your own network"),
        ({"deadline": (2, 3, 4)}, "deadline must be one value"),
    ],
)
def test_what_a_file_leaves_no_room_for_is_refused(options, cause):
    with pytest.raises(ValueError, match=cause):
        make_network(**{"channels": own_channels(), "axes": AXES} | options)


def test_one_cell_refuses_stations_and_normalised_gains_are_noticed():
    with pytest.raises(ValueError, match="use --env network"):
        load_channels(own_channels(), axes=AXES)
    with pytest.warns(UserWarning, match="Give --snr-db"):
        make_network(channels=1e3 * own_channels(), axes=AXES)


SURVEYS = {
    "plain": "-60,-80\n-65.5,\n-70,-75\n-90,-62",
    "named": "device,AP 1,AP 2\nA,-60,-80\nB,-65.5,\nC,-70,-75\nD,-90,-62\n",
    "german": "\ufeffHalle 3;;\r\n;BS1;BS2\r\n1;-60;-80\r\n"
    "2;-65,5;\r\n3;-70;-75\r\n4;-90;-62\r\n;;\r\n",
    "losses": "path loss 1\tpath loss 2\n60\t80\n65.5\t\n70\t75\n90\t62",
    "units": "ID,1,2\n17,−60 dB,-80 dB\n23,-65.5 dB,\n31,-70 dB,-75 dB\n40,-90 dB,-62 dB",
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", SURVEYS)
def test_a_survey_is_read_as_spreadsheets_save_it(name, tmp_path):
    (path := tmp_path / "site.csv").write_bytes(SURVEYS[name].encode())
    assert load_survey(path) == pytest.approx(np.nan_to_num(10 ** (GAINS_DB / 10)))


@pytest.mark.parametrize(
    ("text", "guess"),
    [
        ("60,80\n65.5,\n70,75\n90,62", "read as path losses"),
        ("-60,-80\n-65.5,N/A\n-70,-75\n-90,-62", "'N/A' as no coverage"),
        ("-60,-80\n-65.5,-999\n-70,-75\n-90,-62", "-999 dB as no coverage"),
        ("a,-60,-80\nb,-65.5,\nc,-70,-75\nd,-90,-62\nMean,-71,-72", "'Mean' is not read"),
        ("-60,-80\n,\n-65.5,\n-70,-75\n-90,-62", "empty cells is skipped"),
        ("1,-60,-80\n2,-65.5,\n3,-70,-75\n4,-90,-62", "counts the rows"),
        ("x,y,a,b\n11,12,-60,-80\n0,2,-65.5,\n3,4,-70,-75\n5,6,-90,-62", "'x', 'y' are not read"),
    ],
)
def test_a_surveys_guesses_are_said(text, guess, tmp_path):
    (path := tmp_path / "site.csv").write_text(text)
    with pytest.warns(GuessWarning, match=guess):
        assert load_survey(path) == pytest.approx(np.nan_to_num(10 ** (GAINS_DB / 10)))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("-60,-80\n-65\n-70,-75", "line 2 has 1 cells"),
        ("-60,-80\n65,-70\n-70,-75", "line 2, column 1: '65' is no path gain"),
        ("-60,0\n-65,-70", "leave a cell empty"),
        ("1e-6,1e-8\n2e-7,1e-9", "Convert linear gains"),
        ("device,AP1 (dBm),AP2 (dBm)\nA,-60,-70", "says dbm"),
        (",UE1,UE2\nAP1,-60,-70\nAP2,-60,-70", "rows seem to be stations"),
        ("device,a,a\nA,-60,-70", "two columns are headed 'a'"),
        ("device,a,b,best\nA,-60,-70,-60", "'best' does not seem"),
        ("device,a,b\nA,-60,-7O", "'-7O' is not a number"),
        ("#DIV/0!,-80\n-65,-70\n-70,-75", "'#DIV/0!' is not a number"),
        ("1+2j,3\n1,2j", "is complex"),
    ],
)
def test_an_ambiguous_survey_is_refused(text, cause, tmp_path):
    (path := tmp_path / "site.csv").write_text(text)
    with pytest.raises(ValueError, match=cause):
        load_survey(path)


def test_an_unreached_device_misses_everything_and_fillers_have_no_packets(urllc, tmp_path):
    (tmp_path / "site.csv").write_text(SURVEYS["named"].replace("A,-", "dark,,\nA,-"))
    line = "evaluate --env network --channels site.csv --arrival-rate 1 --episode-length 20 --json"
    answer = urllc(line, "--episodes", 2, "--methods", "agent,utility,link-adaptation,greedy")
    assert "no station reaches 1 user" in answer.err
    for row in answer.rows:
        assert row["packets"] == 5 * 2 * 20
        assert row["miss_rate"] == pytest.approx(0.2) or row["method"] == "greedy"
        assert row["failures"] == 0


def test_a_run_trains_and_resumes_on_a_survey(urllc, tmp_path):
    (tmp_path / "site.csv").write_text(SURVEYS["named"])
    line = "train --env network --channels site.csv --num-envs 2 --rollout 8 --validation-size 2"
    assert urllc(f"{line} --validations 1 --episode-length 10 --steps 32 --out run").code == 0
    assert urllc("train --resume run --steps 64").code == 0
    assert agents.load("run", env="network").scorer.env == "network"
    record = json.loads((tmp_path / "run" / "run.json").read_text())
    assert record["scenario"]["channel_model"]["split"] == "train"


@pytest.mark.parametrize(
    "scenario",
    [
        "--scenario workshop --num-users 4 --bits-choices 128,384 --cooperation beams",
        "--scenario workshop --num-stations 3 --num-blocks 2 --pilot-snr-db 90 --snr-db 100",
        "--scenario factory-network --num-stations 2 --num-users 4 --num-antennas 2 --num-drops 3",
    ],
)
def test_a_drawn_network_scores_as_its_scenario(scenario, urllc):
    assert (answer := urllc(f"draw {scenario} --instances 3 --out net.npz")).code == 0, answer.err
    line = "evaluate --env network --methods utility --episodes 3 --arrival-rate 0.9 --json"
    (drawn,), (own,) = (
        urllc(f"{line} --episode-length 15 {where}").rows
        for where in ("--channels net.npz --split all", scenario)
    )
    assert own["miss_rate"] > 0
    for key in ("packets", "miss_rate", "high95", "power"):
        assert drawn[key] == pytest.approx(own[key], rel=1e-4)
    assert "station" in urllc("inspect net.npz").out
    assert "use --env network" in urllc("evaluate --channels net.npz").err


def test_the_flags_of_a_survey_reach_the_network(urllc, tmp_path):
    text = "device,a (dBm),b (dBm),c (dBm)\npress,-61,-78,-95\nsaw,-70,-64,-95\nold,-70,-71,-95"
    (tmp_path / "site.csv").write_text(text)
    line = "evaluate --env network --channels site.csv --methods utility --arrival-rate 1 --json"
    flags = "--stations a,b --skip-devices old --reference-power-dbm 0"
    answer = urllc(f"{line} {flags} --episodes 2 --episode-length 10")
    assert answer.rows[0]["packets"] == 2 * 2 * 10
    assert "stations: 'a (dBm)', 'b (dBm)'" in answer.err
    assert "columns left out: 'c (dBm)'" in answer.err


def test_inspect_knows_a_survey(urllc, tmp_path):
    (tmp_path / "site.csv").write_text("device,a,b\npress,-61,-78\nlathe,,-70\ngate,-75,-62\n")
    out = urllc("inspect site.csv").out
    assert "survey of 3 devices and 2 stations" in out
    assert "-78.0 to -61.0 dB, median -70.0 dB" in out
