import shlex

import numpy as np
import pytest
from files.matlab_writers import save_v5

from urllc_cli.commands.inspect import Inspect
from urllc_env import make_network
from urllc_env.files import load_channels


@pytest.mark.filterwarnings("ignore")
def test_every_offered_reading_gives_what_it_says(tmp_path, clean, capsys):
    path = tmp_path / "h.mat"
    parts = np.stack([clean.real, clean.imag], -1)
    save_v5(path, {"H": [clean, clean[:, :, None]], "parts": parts, "title": "run"})
    Inspect(path).run()
    output = capsys.readouterr().out
    assert "H{1}: complex, shape (5, 3, 4)" in output
    assert "title: text" in output
    assert "--axes sample,user,antenna,complex" in output
    for line in output.splitlines():
        if "->" in line:
            flags, outcome = line.split("->")
            words = shlex.split(flags)
            options = {flag[2:]: value for flag, value in zip(words[::2], words[1::2], strict=True)}
            if outcome.endswith(", for --env network"):
                stations, _, _, antennas = make_network(channels=path, **options).size
                assert f"samples 5, stations {stations}, users 3, antennas {antennas}," in outcome
                continue
            shape = load_channels(path, **options).shape
            words = "samples {}, " + "blocks {}, " * (len(shape) == 4) + "users {}, antennas {}"
            assert outcome.strip() == words.format(*shape)


def test_gain_range_and_literal_names(tmp_path, capsys):
    np.savez(tmp_path / "h.npz", **{"[bold]my h": [[0.1j, 1], [10, 0]]})
    Inspect(tmp_path / "h.npz").run()
    output = capsys.readouterr().out
    assert "--var '[bold]my h'" in output
    assert "-20.0 to 20.0 dB, median 0.0 dB, 1 zero" in output


def test_a_real_table_is_offered_as_parts(tmp_path, capsys):
    (tmp_path / "h.csv").write_text("1.5,2,3,4\n5,6,7,8\n")
    Inspect(tmp_path / "h.csv").run()
    assert "user,antenna,complex  ->  samples 1, users 2, antennas 2" in capsys.readouterr().out
