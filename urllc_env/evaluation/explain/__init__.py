"""What a network's evaluation can add to its mean: who loses packets, when, and why."""
