"""From a weight per user to the heaviest servable set. `weights` is the way in."""
