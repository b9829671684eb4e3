"""The search for the most devices, or the fewest stations or least bandwidth, by verdicts."""
