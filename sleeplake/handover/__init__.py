"""Handing a study over: a copy without identities, and adding another site's lake."""
