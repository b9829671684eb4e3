"""The agent for networks: a small network at each station, which shifts `utility`'s bids."""
