"""Which stage serves a network's setting: a built-in one, or the user's own."""

from typing import Any, NamedTuple

import numpy as np

from urllc_env.arrays import Ints
from urllc_env.feasibility.checkers import Check
from urllc_env.network.source import NetworkSource
from urllc_env.network.stages import csi, fading, feedback, joint, link, precoder, traffic
from urllc_env.network.stages.slot import Shape


class Stages(NamedTuple):
    traffic: traffic.TrafficStage
    fading: fading.FadingStage
    csi: csi.CSIStage
    precoder: precoder.PrecoderStage
    link: link.LinkStage
    feedback: feedback.FeedbackStage

    def copy_rows(self, rows: Ints, rng: np.random.Generator) -> "Stages":
        every: tuple[Any, ...] = self
        return Stages._make(stage.copy_rows(rows, rng) for stage in every)


def choose_stages(source: NetworkSource, shape: Shape, check: Check, warm_up: int) -> Stages:
    """For episodes of `source` after `warm_up` slots. `check` designs the beams for masks."""
    own = source.own_stages
    return Stages(
        traffic=_traffic(source, shape, warm_up),
        fading=_fading(source, shape, warm_up),
        csi=_csi(source, shape),
        precoder=_precoder(source, shape, check),
        link=link.OwnLink(own["link"], shape) if "link" in own else link.FiniteBlocklengthLink(),
        feedback=(
            feedback.OwnFeedback(own["feedback"], shape)
            if "feedback" in own
            else feedback.DelayedFeedback(source.traffic.feedback_delay)
        ),
    )


def _traffic(source: NetworkSource, shape: Shape, warm_up: int) -> traffic.TrafficStage:
    own = source.own_stages.get("arrivals")
    if hasattr(own, "arrive"):
        return traffic.OwnTraffic(own, shape)
    if own is not None:
        return traffic.GivenTraffic(own, shape, source.length, warm_up)
    periods = source.timing.periods
    if not np.isnan(periods).any():
        return traffic.FrameTraffic(periods, shape)
    random = traffic.RandomTraffic(source.arrivals, shape)
    return random if np.isnan(periods).all() else traffic.FrameTraffic(periods, shape, random)


def _fading(source: NetworkSource, shape: Shape, warm_up: int) -> fading.FadingStage:
    block_correlation = source.scenario.block_correlation
    if "fading" in source.own_stages:
        return fading.OwnFading(source.own_stages["fading"], shape)
    if source.replays_channels:
        return fading.ReplayedFading(shape, source.length, warm_up)
    if source.ageing.normalised_doppler is None:
        return fading.GaussMarkovFading(shape, source.traffic.fading_correlation, block_correlation)
    if source.frame is None:
        return fading.MovingFading(shape, source.ageing, block_correlation)
    return fading.FrameFading(shape, source.ageing, block_correlation, warm_up + source.length)


def _precoder(source: NetworkSource, shape: Shape, check: Check) -> precoder.PrecoderStage:
    if "precoder" in source.own_stages:
        is_joint = source.cluster_size is not None
        return precoder.OwnPrecoder(source.own_stages["precoder"], shape, is_joint=is_joint)
    if source.cluster_size is not None:
        return joint.JointPrecoder(source.cluster_size)
    return precoder.StationPrecoder(shape.stations, source.scenario.cooperation == "beams", check)


def _csi(source: NetworkSource, shape: Shape) -> csi.CSIStage:
    stage = _estimator(source, shape)
    if source.cluster_size is None:
        return stage
    phase_error_deg = source.scenario.phase_error_deg
    return joint.JointCSI(stage, shape, source.ageing, source.cluster_size, phase_error_deg)


def _estimator(source: NetworkSource, shape: Shape) -> csi.CSIStage:
    if "csi" in source.own_stages:
        return csi.OwnCSI(source.own_stages["csi"], shape)
    is_true_fading = source.frame is not None and not source.replays_channels
    if is_true_fading or "fading" in source.own_stages:
        return csi.HeldEstimates(shape, source.ageing, source.scenario.cooperation != "none")
    return csi.ErrorAroundEstimate(shape, source.ageing, source.scenario.has_error)
