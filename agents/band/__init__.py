"""The band agent: a network over (block, user) pairs, and the search that it guides."""
