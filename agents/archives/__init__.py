"""Stable-Baselines3 archives, scored as they were trained or refused."""
