"""The network with Sionna's 5G LDPC code in place of its rule for delivery: `PICTURE`.

Each packet gets a 16-bit CRC, and each piece is 128 16-QAM symbols of the next redundancy version,
at the piece's true SINR. The stations hear the real decoder's verdict, and send again if it fails.
"""

import sys
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
import torch
from scipy.special import ndtr
from sionna.phy import config
from sionna.phy.channel import AWGN
from sionna.phy.fec.crc import CRCDecoder, CRCEncoder
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder
from sionna.phy.mapping import BinarySource, Demapper, Mapper

import baselines
from urllc_cli.output.plots import new_figure, save_figure
from urllc_env import make_network, min_sinr
from urllc_env.arrays import Bools, Floats
from urllc_env.evaluation.statistics import estimate
from urllc_env.feasibility.checkers import Check
from urllc_env.instances.streams import held_out_rng
from urllc_env.network.simulation import Network
from urllc_env.network.stages import Shape, Tries

BITS, USES, _CRC_BITS, _VERSIONS, _WARM_UP = 256, 128, 16, (0, 2, 3, 1), 12
_RUNS = (("utility", 0.385, 12, 50), ("utility", 0.47, 8, 30), ("link-adaptation", 0.27, 10, 40))
"""The rule, the load, the episodes and their slots."""


class RealCode:
    def __init__(self, payload: int = BITS) -> None:
        self._payload, self._crc = payload, CRCEncoder("CRC16")
        self._encoder = LDPC5GEncoder(payload + _CRC_BITS, 4 * USES, num_bits_per_symbol=4)
        self._decoder = LDPC5GDecoder(self._encoder, num_iter=20, harq_mode=True)
        self._mapper, self._demapper = Mapper("qam", 4), Demapper("app", "qam", 4)

    def delivers(self, sinr: Floats) -> Bools:
        """(N,) from each packet's linear SINRs (N, pieces)."""
        versions = [_VERSIONS[piece % 4] for piece in range(sinr.shape[1])]
        sent = BinarySource()([len(sinr), self._payload])
        noise = torch.tensor(1 / sinr[..., None]).float()
        with torch.no_grad():
            heard = AWGN()(self._mapper(self._encoder(self._crc(sent), rv=versions)), noise)
            decoded = self._decoder(self._demapper(heard, noise), rv=versions)
            bits, passes = CRCDecoder(self._crc)(decoded)
        return np.asarray((passes[:, 0] & (bits == sent).all(dim=1)).numpy())


def modelled_loss(sinr: Floats, gap_db: float) -> Floats:
    """(N,) the chance that the network's own rule loses pieces of `sinr` (N, pieces)."""
    own = 1 + sinr / 10 ** (gap_db / 10)
    surplus = USES * np.log(own).sum(axis=1) - BITS * np.log(2)
    return np.asarray(ndtr(-surplus / np.sqrt(USES * (1 - own**-2).sum(axis=1))))


class CodedLink:
    """A link stage. `tries` holds, by their number of pieces, each try's SINRs and its failure."""

    def __init__(self) -> None:
        self._pieces: dict[tuple[int, int, int], list[float]] = {}
        self.tries = defaultdict[int, list[Floats]](list)

    def prepare(self, shape: Shape) -> None:
        self._code = RealCode()

    def decode(self, tries: Tries) -> Bools:
        by_count = defaultdict[int, dict[int, list[float]]](dict)
        for entry, packet in enumerate(zip(tries.rows, tries.users, tries.processes, strict=True)):
            earlier = [] if tries.is_first[entry] else self._pieces[packet]
            sinr = tries.sinr[entry]
            self._pieces[packet] = earlier + sinr[sinr > 0].tolist()
            if sinr.any():
                by_count[len(self._pieces[packet])][entry] = self._pieces[packet]
        decoded = np.zeros(len(tries.rows), np.bool_)
        for count, alike in by_count.items():
            pieces = np.array(list(alike.values()))
            delivered = self._code.delivers(pieces)
            decoded[list(alike)] = delivered
            self.tries[count] += list(np.column_stack([pieces, ~delivered]))
        return decoded


def play(network: Network, rule: str, slots: int) -> tuple[Floats, Floats]:
    """(N,) each episode's misses, and its packets."""
    rng, scheduler = held_out_rng("test", 0), baselines.make(rule, env="network")
    network.start([network.source.draw(rng) for _ in range(network.shape[0])])
    for slot in range(_WARM_UP + slots):
        if slot == _WARM_UP:
            network.forget()
        network.send(scheduler.select(network.state()))
    missed, delivered = network.queues.missed.sum(axis=1), network.queues.delivered.sum(axis=1)
    return missed.astype(np.float64), (missed + delivered).astype(np.float64)


def _draw(axes: Any, tries: Floats, title: str) -> None:
    """Against the gap that the normal approximation could just bear on these pieces."""
    pieces, failed, gaps = tries[:, :-1], tries[:, -1], np.arange(0, 4.6, 0.25)
    bearable = np.sum([modelled_loss(pieces, gap) < 0.5 for gap in gaps], axis=0)
    groups = {gaps[at] + 0.125: bearable == at + 1 for at in range(len(gaps) - 1)}
    groups = {at: rows for at, rows in groups.items() if rows.sum() >= 10}
    real = np.array([failed[rows].mean() or np.nan for rows in groups.values()])
    axes.plot(list(groups), real, "o", color="black", label="5G LDPC")
    for gap, dashes in ((0, ":"), (2, "-")):
        modelled = [modelled_loss(pieces[rows], gap).mean() for rows in groups.values()]
        axes.plot(list(groups), modelled, dashes, label=f"gap of {gap} dB")
    axes.set(yscale="log", ylim=(3e-3, 1.5), title=title, xlabel="SINR to spare (dB)")


def main(picture: Path) -> None:
    config.seed = 0
    tries = defaultdict[int, list[Floats]](list)
    for rule, load, episodes, slots in _RUNS:
        networks = [
            Network(make_network(arrival_rate=load, **change), episodes, Check("duality"))
            for change in ({"link": CodedLink()}, {}, {"coding_gap_db": 0})
        ]
        link: Any = networks[0].stages.link
        real, ours, gapless = (play(network, rule, slots) for network in networks)
        found = (estimate(*each, 0, 1) for each in (real, ours, gapless))
        cells = [f"{100 * one.value:.2f} ± {100 * (one.half_width or 0):.2f}" for one in found]
        print(f"| `{rule}` | {load} | {real[1].sum():,.0f} |", " | ".join(cells), "|", flush=True)
        for count, more in link.stage.tries.items():
            tries[count] += more
    figure, panels = new_figure(4)
    figure.set_size_inches(12, 3.6)
    for count, axes in enumerate(panels, 1):
        rows = np.array(tries[count])
        _draw(axes, rows, f"{count} piece{'s' * (count > 1)}")
        cells = [f"{modelled_loss(rows[:, :-1], gap).mean():.3f}" for gap in (0, 1.5, 2, 2.5)]
        print(f"| {count} | {len(rows):,} | {rows[:, -1].mean():.3f} |", " | ".join(cells), "|")
    panels[0].set(ylabel="share of tries lost")
    labelled = panels[0].get_legend_handles_labels()
    figure.legend(*labelled, loc="outside lower center", ncols=3, frameon=False)
    save_figure(figure, picture)
    for payload, gap in ((BITS, 0.0), (BITS, 1.0), (BITS, 2.0), (BITS - _CRC_BITS, 0.0)):
        target = np.full((3000, 1), min_sinr(BITS, USES, 1e-6, coding_gap_db=gap))
        lost = 1 - RealCode(payload).delivers(target).mean()
        print(f"{payload} bits and a CRC, at the target for 1e-6 plus {gap} dB: {lost:.4f} lost")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
