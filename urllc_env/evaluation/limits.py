"""Sizes that no evaluation could hold or finish are refused before it starts."""

from urllc_env.arrays import require_count

MOST_SCORED = 10**7
"""Episodes or instances. Each one's scores are kept, in a few hundred bytes."""
MOST_ALLOWED = 10**9
"""For `max_episodes`, which is often set far beyond what a run will need."""
USUAL_MAX_EPISODES = 100_000
MOST_WARM_UP = 10**6
"""Slots. They are played one after another, so each group of episodes then takes minutes."""


def require_at_most(name: str, value: int, most: int = MOST_SCORED, *, least: int = 1) -> None:
    """Refuse the setting `name` unless its `value` is a whole number from `least` to `most`."""
    require_count(name, value, least)
    if value > most:
        raise ValueError(f"{name} must be at most {most:,}, got {value:,}")
