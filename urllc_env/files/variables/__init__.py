"""Step 2, `--var`: from a file's contents to the one array that holds the channels."""
