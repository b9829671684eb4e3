"""The settings of traffic over time. `Traffic` checks them, and works with them."""

from dataclasses import dataclass

from urllc_env.instances.settings import Motion, PerUser


@dataclass(frozen=True, kw_only=True)
class TrafficSettings(Motion):
    """Traffic: arrivals, deadlines and fading over slots."""

    arrivals: str | tuple[str, ...] = "bernoulli"
    """bernoulli, periodic (with a random phase) or bursty (on and off): one, or one per user."""
    arrival_rate: PerUser = 0.35
    """Mean packets per slot and user, from 0 to 1, likewise."""
    deadline: int | tuple[int, ...] = 4
    """Slots in which a packet may be sent, counting the one it arrives in, likewise."""
    burst_length: float = 4.0
    """Mean slots in a burst of bursty arrivals, with one packet in each."""
    correlation: float | None = None
    """Of the fading between neighbouring slots, in place of a speed. (default: 0.9)"""
    slot_length: float = 1e-3
    """In seconds, with a speed."""
    episode_length: int | None = None
    """In slots. Stored channels may run out sooner. (default: 200)"""
    pilot_period: int = 1
    """Slots from one channel estimate to the next. In between, the estimate ages."""
    draw_errors: bool = False
    """Let each transmission fail with its error probability on the true channel, and try again."""
    fading: str | None = None
    """With a speed: jakes has the correlation J0 at every lag, and gauss-markov only between
    neighbouring slots. By default, jakes where estimates age between pilots."""
    feedback_delay: int = 0
    """On a network: the slots that pass before a station learns of a slot's outcome. An NR
    frame derives it, as it does the deadline."""
