"""Step 3, `--axes` and `--layout`: which axis of the array is which."""
