"""The letter's successive convex approximation: its convex step, and the check built on it.

Channels are scaled throughout so that the budget and the noise power are both 1.
"""

SOLVERS = ("compiled", "cvxpy")
"""What can solve a convex step: `steps` and `convex`."""
