"""The recipe sections that find events, and those that build on them."""

from sleeplake.analyses.events.steps import coupling, detectors, means

STEPS = (*detectors.STEPS, *coupling.STEPS, *means.STEPS)
