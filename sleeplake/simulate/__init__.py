"""Seeded, simulated nights with known events and faults."""

from sleeplake.simulate.events import Travel
from sleeplake.simulate.faults import Faults
from sleeplake.simulate.night import SimulatedNight

__all__ = ["Faults", "SimulatedNight", "Travel"]
