"""Rules declare their parameters, a search tunes them, and a small file keeps the result."""
