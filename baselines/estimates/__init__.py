"""Scheduling when the channels are only estimated. Nothing here is optimal or proven."""
