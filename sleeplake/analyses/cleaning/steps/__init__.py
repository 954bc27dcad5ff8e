"""``[clean]``: it examines a night, and stores what `prepared` then leaves out."""

from sleeplake.analyses.cleaning.steps.clean import STEPS

__all__ = ["STEPS"]
