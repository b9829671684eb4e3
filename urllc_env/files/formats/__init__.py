"""Step 1: a reader per format. Each gives the file's `contents`, and `detection` picks one."""
