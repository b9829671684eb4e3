import shutil
from pathlib import Path

import pytest

from urllc_cli.output.console import progress_bars

NOISY = """
import warnings

def pick(problem):
    with warnings.catch_warnings():  # as libraries do; Python then forgets what it has said
        pass
    warnings.warn("mind\\n    the gap")
    return problem.snr == problem.snr.max()
"""


@pytest.mark.parametrize(
    "line",
    [
        "solve h.npy --method noisy:pick",
        "evaluate --channels h.npy --methods noisy:pick",
        "sweep --channels h.npy --methods noisy:pick --grid bits=64,128 --workers 1",
        "sweep --channels h.npy --methods noisy:pick --grid bits=64,128 --workers 2",
    ],
)
def test_each_warning_is_one_plain_line_said_once(urllc, channels, line):
    Path("noisy.py").write_text(NOISY)
    for _ in range(2):  # the second time, workers are reused
        lines = urllc(line).err.splitlines()
        assert [line for line in lines if "gap" in line] == ["warning: mind the gap"]
        assert sum(line.startswith("read ") for line in lines) == 1
        shutil.rmtree("results", ignore_errors=True)


def test_a_log_counts_what_is_tracked_as_it_goes():
    with progress_bars() as progress:
        counts = [progress.tasks[0].completed for _ in progress.track(range(3))]
    assert counts == [0, 1, 2]
