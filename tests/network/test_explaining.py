"""Each device's result, the causes of losses, the trace, and the replay of an episode."""

from collections import Counter

import numpy as np
import pytest
from network_support import SMALL, SMALL_FRAME, ThresholdLink

import baselines
from urllc_env import evaluate_traffic, make_network, replay

EDF = {"edf": baselines.make("edf", env="network")}
ALL = {"per_user": True, "causes": True, "trace": 100_000}
BUSY = SMALL | {"num_users": 5, "arrival_rate": 0.6, "episode_length": 30}
SETTINGS = {
    "plain": BUSY,
    "late": BUSY | {"feedback_delay": 1, "cooperation": "beams"},
    "frame": SMALL_FRAME | {"num_devices": 110, "period": 0.9e-3, "episode_length": 30},
    "joint": BUSY | {"num_stations": 3, "cooperation": "joint", "cluster_size": 2, "num_users": 7},
}


@pytest.fixture(scope="module", params=SETTINGS)
def explained(request):
    source = make_network(**SETTINGS[request.param])
    (result,) = evaluate_traffic(EDF, source, 5, seed=3, **ALL)
    assert result.miss_rate > 0.005
    return source, result


def test_collecting_changes_no_figure(explained):
    source, result = explained
    (plain,) = evaluate_traffic(EDF, source, 5, seed=3)
    assert (plain.miss_rate, plain.high95, plain.power) == (
        result.miss_rate,
        result.high95,
        result.power,
    )
    assert plain.devices is plain.causes is plain.trace is plain.sinr_histogram is None


def test_the_parts_add_up_to_the_table(explained):
    _, result = explained
    devices, lost = result.devices, round(result.miss_rate * result.packets)
    assert devices.packets.sum() == result.packets
    assert devices.missed.sum() == result.trace.packets == lost
    assert devices.delays.sum() == result.delay_histogram.counts.sum()
    assert result.sinr_histogram.counts.sum() == pytest.approx(
        result.blocks_per_packet * result.packets
    )
    traced = Counter(result.trace.cause[result.trace.try_number <= 1].tolist())
    for cause, share in result.causes.items():
        assert share * lost == pytest.approx(traced[cause])
        assert devices.causes[cause] @ devices.missed == pytest.approx(traced[cause])


def test_the_replay_loses_the_same_packets_with_the_traced_sinr(explained):
    source, result = explained
    trace = result.trace
    is_here = trace.episode == 3
    steps = list(replay(EDF["edf"], source, 3, seed=3, warm_up=result.warm_up))
    lost = {
        (step.slot, user)
        for step in steps
        for user in np.flatnonzero(step.info["missed"] * step.is_counted)
    }
    assert lost == set(zip(trace.last_slot[is_here], trace.user[is_here], strict=True)) != set()
    for entry in np.flatnonzero(is_here & (trace.try_number > 0)):
        sinr = steps[trace.slot[entry]].info["sinr"][:, trace.user[entry]]
        np.testing.assert_allclose(trace.sinr[entry], sinr, rtol=1e-5)


def test_a_replay_takes_masks_fixed_drops_and_a_render_mode():
    source, strongest = make_network(**BUSY), baselines.make("strongest", env="network")
    (result,) = evaluate_traffic({"it": strongest}, source, 3, fixed_drops=2, trace=10_000)
    same = {"warm_up": result.warm_up, "fixed_drops": 2, "render_mode": "rgb_array"}
    steps = list(replay(strongest, source, 2, **same))
    lost = sum(step.info["missed"].sum() for step in steps if step.is_counted)
    assert lost == np.count_nonzero((result.trace.episode == 2) & (result.trace.try_number <= 1))
    assert steps[-1].env.render().ndim == 3


def test_a_trace_keeps_the_first_packets_on_any_workers():
    source = make_network(**BUSY | {"episode_length": 5})
    (whole,) = evaluate_traffic(EDF, source, 30, **ALL)
    (cut,) = evaluate_traffic(EDF, source, 30, trace=7, workers=2)
    assert cut.trace.packets == 7 < whole.trace.packets
    assert np.array_equal(cut.trace.sinr, whole.trace.sinr[: len(cut.trace)])


def test_causes_agree_with_a_recomputation_from_the_replay():
    """With one slot and long blocks, a packet is decoded just where its information suffices."""
    options = {"deadline": 1, "bits": 400_000, "blocklength": 200_000, "coding_gap_db": 0}
    source = make_network(
        **BUSY | options | {"snr_db": 64, "num_antennas": 4, "episode_length": 150}
    )

    class Random:
        def select(self, state):
            return 0.4 * (state.problems.channels[..., 0].real > 0)

    (result,) = evaluate_traffic({"random": Random()}, source, 1, causes=True, warm_up=0)
    stations, counts = np.arange(10) // 5, Counter()
    for step in replay(Random(), source, 0, warm_up=0):
        true, known = step.info["true_channels"], step.state.problems
        heard = (
            np.abs(np.einsum("buvn,bnv->buv", true[:, :, stations], step.info["beamformers"])) ** 2
        )
        for user in np.flatnonzero(step.info["missed"]):
            estimate = known.channels[0, :, user]
            along = np.abs((true[:, user, stations[user]] * estimate.conj()).sum(axis=1)) ** 2
            signal = heard[:, user, user]
            leakage = heard[:, user, stations == stations[user]].sum(axis=1) - signal
            worlds = (
                known.power * along / np.sum(np.abs(estimate) ** 2, axis=1),
                signal,
                signal / (1 + leakage),
            )
            alone, undisturbed, without_others = (np.log2(1 + sinr).sum() > 2 for sinr in worlds)
            fits = {
                "out_of_reach": not alone,
                "not_sent": not signal.any(),
                "too_few_resources": not undisturbed,
                "other_stations": without_others,
                "own_stations": True,
            }
            counts[next(cause for cause in fits if fits[cause])] += 1
    assert len(counts) == 5, counts
    assert result.causes == pytest.approx(
        {c: n / counts.total() for c, n in counts.items()}, abs=0.01
    )


def test_splitting_weighs_causes_and_devices():
    source = make_network(**BUSY | {"arrival_rate": 0.45})
    options = {"per_user": True, "causes": True, "fixed_drops": 1}
    (counted,) = evaluate_traffic(EDF, source, 150, **options)
    (split,) = evaluate_traffic(EDF, source, 100, estimator="splitting", **options)
    assert split.devices.missed.sum() == pytest.approx(split.miss_rate * split.packets)
    assert split.causes == pytest.approx(counted.causes, abs=0.12)
    assert np.all(split.devices.low95 <= counted.devices.high95)
    assert np.all(counted.devices.low95 <= split.devices.high95)
    assert split.devices.low95.max() > 0


@pytest.mark.parametrize(
    ("setting", "options", "message"),
    [
        ({}, {"trace": 5, "estimator": "splitting"}, "trace needs the estimator count"),
        ({"link": ThresholdLink()}, {"causes": True}, "built-in link stage"),
        ({}, {"trace": True}, "most lost packets"),
        ({}, {"per_user": "yes"}, "True or False"),
    ],
)
def test_what_cannot_be_collected_is_refused(setting, options, message):
    with pytest.raises(ValueError, match=message):
        evaluate_traffic(EDF, make_network(**BUSY, **setting), 2, **options)
