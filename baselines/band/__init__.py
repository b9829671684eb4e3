"""Schedulers for a band of resource blocks."""
