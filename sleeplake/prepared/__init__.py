"""The signal that analyses get: which channels, from which sources, with what left out and why."""

CLEAN = "clean"
"""The step whose options and findings the prepared signal follows."""
