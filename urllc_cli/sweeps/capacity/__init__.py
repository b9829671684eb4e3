"""The search behind `urllc capacity`, and the folder that keeps its points."""
