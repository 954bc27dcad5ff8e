"""Automatic sleep staging, and checking a hypnogram against the signal."""

from sleeplake.analysis.staging.automatic import auto_stage
from sleeplake.analysis.staging.live import LiveStager

__all__ = ["LiveStager", "auto_stage"]
