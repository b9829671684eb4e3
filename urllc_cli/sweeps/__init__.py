"""Methods over a grid of settings or along a search, saved cell by cell."""
