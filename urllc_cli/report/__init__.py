"""The results of a network as one page, as figures, and as tables by device and by try."""
