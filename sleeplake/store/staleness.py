"""The one test of whether a result is stale, for runs, queries, figures and reports alike."""

from collections.abc import Mapping
from typing import Any

from sleeplake import catalog
from sleeplake.store.fingerprints import Fingerprints
from sleeplake.store.recording import MOVED

Parameters = Mapping[str, Any]
"""Each step's options, or None for a step that was left out."""

CODE = "(code)"
"""Among the options of a user's step: the fingerprint of its code."""


def why_stale(
    provenance: Mapping[str, Any],
    parameters: Parameters,
    defaults: Parameters,
    inputs: Fingerprints | Mapping[str, object],
) -> str | None:
    """How the parameters, inputs and methods differ from those that a result was made with.

    An option that the result does not know of was added since, and its default changes nothing.
    """
    if (signal := provenance["inputs"].get("signal")) and inputs["signal"] == signal + MOVED:
        return "the electrodes' positions were corrected"
    changed = [
        f"the {name.partition(':')[0].replace('_', ' ')}"
        for name, old in provenance["inputs"].items()
        if inputs[name] != old
    ]
    for step, old in provenance["parameters"].items():
        changed += _changes(step, old, parameters.get(step), defaults.get(step, {}))
    if changed:
        return f"{', '.join(changed)} changed"
    made_with = provenance.get("step_versions", {})
    for step in step_versions(provenance["parameters"]) | made_with:
        if made_with.get(step, 1) != catalog.corrections().get(step, 1):
            return f"the method of [{step}] was corrected"
    return None


def step_versions(parameters: Parameters) -> dict[str, int]:
    """The present version of each step that shapes a result."""
    raised = catalog.corrections()
    return {
        step: raised.get(step, 1) for step, options in parameters.items() if options is not None
    }


def _changes(
    step: str, old: Parameters | None, new: Parameters | None, defaults: Parameters
) -> list[str]:
    if old is None or new is None:
        return [] if old is new else [f"[{step}]"]
    keys = changed_options(old, new, defaults)
    return [f"the code of [{step}]" if key == CODE else f"{step}.{key}" for key in keys]


def changed_options(old: Parameters, new: Parameters, defaults: Parameters) -> list[str]:
    """The options of one step that differ. One that is absent has its default."""
    old, new = {**defaults, **old}, {**defaults, **new}
    return [
        key
        for key in old | new
        if old.get(key) != new.get(key) and repr(old.get(key)) != repr(new.get(key))  # as NaN is
    ]


def staging_method(parameters: Mapping[str, Any]) -> str | None:
    """What tells one automatic hypnogram from another: the method, and any channels named."""
    options = parameters.get("staging") or {}
    named = {k: options[k] for k in ("eeg", "eog", "emg") if options.get(k) is not None}
    return f"{options['method']} {named}" if named else options.get("method")
