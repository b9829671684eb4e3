"""An episode's random streams. Each is seeded by the episode's seed and one of these numbers."""

CHANNEL_STREAM = 0
PACKET_STREAM = 1
"""The arrivals, and each packet's luck in decoding."""
DROP_STREAM = 2
SIZE_STREAM = 3
"""The users' packet sizes and error probabilities, where the scenario draws them."""
OWN_STAGES_STREAM = 4
PHASE_STREAM = 5
"""The stations' phase errors under joint transmission."""
