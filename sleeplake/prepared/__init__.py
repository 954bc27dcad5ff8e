"""The signal that analyses get: which channels, from which sources, with what left out and why."""
