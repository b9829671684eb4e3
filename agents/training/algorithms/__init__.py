"""Learners beside Stable-Baselines3's own, which compare many actions in each state."""
