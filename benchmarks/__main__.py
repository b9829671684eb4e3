"""`make bench`: each speed target as a ratio of two measurements from this run.

Every measurement has a process of its own, so its peak memory is its own. Words given on the
command line pick the rows whose title holds one of them.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from functools import cache
from typing import NamedTuple

ENV, SOLVE = "benchmarks.environments", "benchmarks.solvers"
CARTPOLE, MOBILE = f"{ENV} cartpole", f"{ENV} mobile-env"
EVALUATE = "urllc_cli evaluate --methods optimal,greedy --json --instances"
LARGE = f"{ENV} mobile-env-large"
NETWORK = "urllc_cli evaluate --env network --methods utility --workers 1 --json --episodes"
SOLVE_FILE = "urllc_cli solve h.csv --axes user,antenna"


class Measurement(NamedTuple):
    seconds: float
    megabytes: float
    counts: list[int] | None


class Ratio(NamedTuple):
    """`peer` should take at least `target` times as long as `ours`."""

    title: str
    ours: str
    peer: str
    target: float | None = None
    same_counts: bool = False


def _methods(ours: str, peer: str, scenario: str, count: int, target: float | None) -> Ratio:
    first, second = (f"{SOLVE} {method} {scenario} {count}" for method in (ours, peer))
    same_counts = peer in ("scip", "cvxpy")
    return Ratio(f"{ours} against {peer}, {scenario}", first, second, target, same_counts)


CVXPY, LOOKAHEAD = f"{SOLVE} cvxpy hotspot 100", f"{SOLVE} lookahead band 200"
OPTIMAL = f"{SOLVE} optimal hotspot 200"
RATIOS = [
    _methods("sca-tuned", "cvxpy", "hotspot", 100, 50),
    _methods("sca-tuned", "cvxpy", "ultra-dense", 6, 100),
    _methods("beam", "sca-tuned", "128x16", 5, None),
    _methods("optimal", "sca-tuned", "hotspot", 200, None),
    _methods("optimal", "sca-tuned", "ultra-dense", 50, None),
    _methods("optimal", "scip", "hotspot", 5, 5000),
    _methods("beam", "local-search", "ultra-dense", 200, 1 / 1.5),
    _methods("agent", "sca-tuned", "ultra-dense", 50, None),
    Ratio("robust at -20 dB against cvxpy, hotspot", f"{SOLVE} robust hotspot 100 -20", CVXPY, 10),
    Ratio(
        "robust at -20 dB, hotspot against ultra-dense",
        f"{SOLVE} robust hotspot 100 -20",
        f"{SOLVE} robust ultra-dense 30 -20",
    ),
    Ratio("lookahead on band against optimal on hotspot", LOOKAHEAD, OPTIMAL, 0.1),
    Ratio(
        "lookahead on 27 against 270 blocks, 1,000 users",
        f"{SOLVE} lookahead 1000x4x27 5",
        f"{SOLVE} lookahead 1000x4x270 5",
    ),
    Ratio("optimal against lookahead, band", f"{SOLVE} optimal band 50", LOOKAHEAD, 1e-3),
    _methods("lookahead", "optimal", "wide", 4, None),
    Ratio("env with sca against cvxpy", f"{ENV} sca", f"{ENV} cvxpy", 20),
    Ratio("env with duality against CartPole", f"{ENV} duality", CARTPOLE, 0.2),
    Ratio("env with sca against mobile-env", f"{ENV} sca", MOBILE, 1),
    Ratio("env at -20 dB against mobile-env", f"{ENV} estimated", MOBILE, 1),
    Ratio("batched env with duality against CartPole", f"{ENV} batched", CARTPOLE, 3),
    Ratio("batched env with sca against CartPole", f"{ENV} batched-sca", CARTPOLE, 1 / 3),
    Ratio("batched env with same-step resets against CartPole", f"{ENV} same-step", CARTPOLE),
    Ratio("a packet of traffic evaluation against CartPole", f"{ENV} packets", CARTPOLE),
    Ratio("network with masks against large mobile-env", f"{ENV} network-mask", LARGE, 2),
    Ratio("network with powers against large mobile-env", f"{ENV} network-power", LARGE, 4),
    *(
        Ratio(f"{kind}: weights against masks", f"{ENV} {kind}-weights", f"{ENV} {kind}-mask")
        for kind in ("mask", "band", "traffic", "network")
    ),
    Ratio("a packet of network evaluation against CartPole", f"{ENV} network-packets", CARTPOLE, 1),
    Ratio("a packet of nr-factory against CartPole", f"{ENV} frame-packets", CARTPOLE, 1 / 1.5),
    Ratio("nr-factory, 240 against 24 devices", f"{ENV} frame-240", f"{ENV} frame-24", 0.1),
    Ratio("nr-factory, 2,400 against 240 devices", f"{ENV} frame-2400", f"{ENV} frame-240", 0.1),
    *(
        Ratio(f"{title}, {place}", f"{ENV} {ours}-{place}", f"{ENV} {peer}-{place}", target)
        for title, ours, peer, target in (
            ("a decision of priced against utility", "priced", "utility", 1 / 3),
            ("a decision of the network agent against priced", "agent", "priced", 1 / 3),
            ("explained against plain evaluation", "explained", "plain", 0.8),
        )
        for place in ("workshop", "nr-factory")
    ),
    Ratio("a joint packet against CartPole, all stations", f"{ENV} joint-all", CARTPOLE, 1 / 3),
    Ratio("a joint packet against CartPole, clusters", f"{ENV} joint-three", CARTPOLE, 1 / 3),
    Ratio(
        "a joint packet against CartPole, overload", f"{ENV} joint-three-crowded", CARTPOLE, 1 / 3
    ),
    Ratio("a joint packet, 24 against 6 stations", f"{ENV} joint-three-24", f"{ENV} joint-three-6"),
    Ratio("a packet in the hall against on a floor", f"{ENV} network-hall", f"{ENV} network-floor"),
    Ratio("network, 500 against 50 episodes", f"{NETWORK} 500", f"{NETWORK} 50", 0.1),
    Ratio(
        "network, 2,000 against 200 slots",
        f"{NETWORK} 50 --episode-length 2000",
        f"{NETWORK} 50",
        0.1,
    ),
    Ratio("first step, cold against warm", f"{ENV} cold", f"{ENV} warm", 0.1),
    Ratio("evaluate on 5,000 against 50,000", f"{EVALUATE} 5000", f"{EVALUATE} 50000"),
    Ratio("urllc --help against a second urllc solve", "urllc_cli --help", SOLVE_FILE),
]


@cache
def measure(command: str) -> Measurement:
    """A benchmark module reports its own time. The `urllc` command is timed from start to exit."""
    with tempfile.NamedTemporaryFile("w", suffix=".csv") as channels:
        print("1+1j,2j\n1,1-1j", file=channels, flush=True)
        words = [channels.name if word == "h.csv" else word for word in command.split()]
        if channels.name in words:
            _run(words)  # the first solve may have to compile
        output, seconds, megabytes = _run(words)
    if words[0] == "urllc_cli":
        return Measurement(seconds, megabytes, None)
    report = json.loads(output.splitlines()[-1])
    return Measurement(report["seconds"], megabytes, report.get("counts"))


def _run(words: list[str]) -> tuple[str, float, float]:
    started = time.perf_counter()
    with subprocess.Popen([sys.executable, "-m", *words], stdout=subprocess.PIPE) as process:
        assert process.stdout is not None
        output = process.stdout.read().decode()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{' '.join(words)} failed")
    unit = 2**20 if sys.platform == "darwin" else 2**10
    return output, time.perf_counter() - started, usage.ru_maxrss / unit


def _as_time(seconds: float) -> str:
    scale, unit = (1, "s") if seconds >= 1 else (1e3, "ms") if seconds >= 1e-3 else (1e6, "µs")
    return f"{seconds * scale:.3g} {unit}"


def _as_cells(row: Ratio) -> list[str]:
    ours, peer = measure(row.ours), measure(row.peer)
    ratio = peer.seconds / ours.seconds
    notes = [] if row.target is None else [f"{row.target:.4g}×{', MISSED' * (ratio < row.target)}"]
    if row.same_counts:
        notes.append("same counts" if ours.counts == peer.counts else "COUNTS DIFFER")
    return [
        row.title,
        _as_time(ours.seconds),
        _as_time(peer.seconds),
        f"{ratio:,.0f}×" if ratio >= 100 else f"{ratio:.3g}×",
        ", ".join(notes),
        f"{ours.megabytes:.0f} / {peer.megabytes:.0f}",
    ]


def main(picks: list[str]) -> None:
    print("| | first | second | ratio | target | peak MB |\n|---|---:|---:|---:|---|---:|")
    for row in RATIOS:
        if not picks or any(pick in row.title for pick in picks):
            print("|", " | ".join(_as_cells(row)), "|", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
