"""Episodes for training at rare losses.

`loads` chooses a setting, and on a curriculum its load. `rollouts` plays it, by splitting where
losses are too rare to count.
"""
