"""The largest counts that the commands take. `urllc_env.evaluation.limits` has the library's."""

MOST_POINTS = 10**4
"""Of a grid or a search. Each is described before it runs, and has a file for each method."""
MOST_WORKERS = 1024
"""Each is a Python process of its own. Larger machines are clusters, which --dask reaches."""
MOST_BUDGET = 10**6
"""Over a thousand times the default of `urllc tune`."""
