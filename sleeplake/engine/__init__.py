"""Labelled signals, and lazy work on them in time blocks with margins."""
