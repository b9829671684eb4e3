"""Saying what was read, because a misread file gives plausible numbers."""

import logging
import warnings

import numpy as np

from urllc_env.instances.scenario import Scenario
from urllc_env.instances.stored import StoredChannels
from urllc_env.names import counted
from urllc_env.physics.factory_hall import NOISE_DBM, POWER_DBM
from urllc_env.physics.floor import Floor

_HARDLY_ANYONE = 0.1
_LEAST_MEDIAN_SNR_DB = -5.0
# Warnings reach standard error even where logging is not set up.
_LOG = logging.getLogger("urllc_env")


def report_rule_1(consequence: str) -> None:
    _LOG.warning("using split rule 1, as when this run or sweep began: %s", consequence)


def report_floor(scenario: Scenario) -> None:
    """Warn of a budget that does not cover the path loss, as one cell's normalised one does not."""
    if scenario.num_stations is None or scenario.channel_model is not None:
        return
    # A hall's losses are near those of the floor with the usual spacing.
    floor = scenario.floor or Floor(scenario.station_spacing, scenario.carrier)
    loss_db = floor.median_loss_db(scenario.num_stations)
    if scenario.snr_db - loss_db < _LEAST_MEDIAN_SNR_DB:
        advice = (
            "Give --power-dbm with --noise-dbm, or start from the scenario workshop, whose snr_db "
            f"is {POWER_DBM - NOISE_DBM:g}"
            if scenario.frame is None
            else "Raise total_power_dbm, or bring the stations nearer"
        )
        warnings.warn(
            f"at snr_db {scenario.snr_db:g}, a typical path loss of {loss_db:.0f} dB leaves an SNR "
            f"of {scenario.snr_db - loss_db:.0f} dB, so most packets will be lost. {advice}",
            stacklevel=3,
        )


def report_part(stored: StoredChannels) -> None:
    _LOG.warning(
        "scoring the %s split: %d of %d samples, %d users; the split 'all' takes every one",
        stored.split,
        len(stored.channels),
        stored.grid.total,
        stored.channels.shape[1],
    )


def warn_of_unscored(scored: str, offered: int, advice: str) -> None:
    warnings.warn(f"scoring {scored} of {offered} samples; for more, {advice}", stacklevel=2)


def report_channels(scenario: Scenario, stored: StoredChannels) -> None:
    samples, users, antennas = *stored.channels.shape[:2], stored.num_antennas
    parts = stored.channels.view(np.float64).reshape(samples, -1, 2 * antennas)
    snr = scenario.power * np.einsum("sua,sua->su", parts, parts)
    silent, snr = int(np.sum(snr == 0)), snr[snr > 0]
    if stored.origin is not None:
        part = [f"{stored.split} split"] * (stored.split != "all")
        part += [f"{samples} of {stored.grid.total}"] * (samples < stored.grid.total)
        split = f" ({', '.join(part)})" if part else ""
        median = f"{10 * np.log10(np.median(snr)):.1f} dB" if snr.size else "none"
        sizes = {"sample": samples, "block": stored.blocks, "user": users, "antenna": antennas}
        size = ", ".join(counted(count, noun) for noun, count in sizes.items() if count)
        zeros = f", {counted(silent, 'all-zero user')}" if silent else ""
        _LOG.warning("read %s%s: %s, median SNR %s%s", stored.origin, split, size, median, zeros)
    if stored.grid.rule == 1:
        report_rule_1("its splits can share a drop, or a pool's gains at another num_users")
    target = np.median(scenario.draw(np.random.default_rng(0), 1).sinr_targets)
    if snr.size and (servable := np.mean(snr >= target)) < _HARDLY_ANYONE:
        needed = scenario.snr_db + 10 * np.log10(target / np.median(snr))
        warnings.warn(
            f"hardly anyone can be served: {servable:.0%} of users reach their target even alone. "
            f"If the gains are raw, give --power-dbm with --noise-dbm. The median user needs "
            f"--snr-db {np.ceil(needed):.0f}; about {np.ceil(needed) + 10:.0f} serves several",
            stacklevel=3,
        )
