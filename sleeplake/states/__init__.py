"""Data-driven sleep states across a cohort: the Hypno-PC."""

from sleeplake.states.components import Components
from sleeplake.states.fitting import fit, load
from sleeplake.states.model import Model
from sleeplake.states.scoring import Scoring

__all__ = ["Components", "Model", "Scoring", "fit", "load"]
