"""Cleaning a night: from options to a plan, to stored decisions, to the lazy cleaned signal."""
