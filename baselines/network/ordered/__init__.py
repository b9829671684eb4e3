"""Rules that put a station's users in an order, and the step from there to blocks and powers."""
