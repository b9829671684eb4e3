"""The packets: their timing, their HARQ processes, and what the stations know of them."""
