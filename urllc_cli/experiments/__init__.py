"""What each `--env` means to the commands. A new one is a file here and an entry in `table`."""
