"""Rare losses by splitting (RESTART): an episode that heads for a loss is copied, and each copy
counts for less.

`features` describe how each device stands, and `importance` learns from them how many losses to
expect. `pilot` gathers what it learns from. `population` plays the copies, at the sizes of a
`plan`. The importance only steers the effort: a poor one makes the estimate noisy, never biased.
"""
