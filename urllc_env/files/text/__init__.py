"""Text as people save it, for channel and QoS tables alike: encodings, rows, numbers, words."""
