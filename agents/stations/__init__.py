"""What all network agents share, and the earlier agent, which shifts `utility-plus`'s bids."""
