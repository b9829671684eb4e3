"""The physical layer: true channels, their estimates, beams, and what each user receives."""
