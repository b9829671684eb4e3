"""Methods on the command line: ours, agents, and users' own."""
