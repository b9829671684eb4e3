"""Rules for a network. Each station decides from its own users' entries of the state alone."""
