"""An analysis's options in a shared lake: without scorers, or the words of users' steps."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import asdict, replace
from functools import cached_property
from typing import Any

from sleeplake import catalog
from sleeplake.handover.disguise import Disguise
from sleeplake.model.event_labels import label_patterns
from sleeplake.store.layout import ANALYSIS
from sleeplake.store.recording import EVENTS_INPUT
from sleeplake.store.results import REMOVED, Results
from sleeplake.store.staleness import CODE, SUPPLIES, Parameters

_CHOOSING_EVENTS = {"clean": "leave_out", "event_rates": "labels", "stimuli": "labels"}


class DisguisedRecipe:
    """A user's step that was not asked for goes, unless other results rest on what it supplies."""

    def __init__(self, results: Results, disguise: Disguise) -> None:
        from sleeplake.recipes.registry import all_steps

        self.results, self._disguise = results, disguise
        self._steps: dict[str, str] = {}
        self._stand_ins: dict[str, Parameters] = {}
        for step, options in results.parameters.items():
            is_own = CODE in options if options else step not in all_steps()
            if step in disguise.steps or not is_own:
                self._steps[step] = step
            elif options and options.get(SUPPLIES):
                self._steps[step] = disguise.key.shared("step", step)
                code = disguise.fingerprint(options)
                self._stand_ins[step] = {CODE: code, SUPPLIES: options[SUPPLIES]}
            if not is_own:  # it may name a channel that only other recordings have
                disguise.learn_names(list(_channel_options(options or {})))
        disguise.patterns.update(self._patterns())

    @cached_property
    def names(self) -> list[str]:
        """The results that are shared."""
        own = self.results.own_results.keys() - self._disguise.steps
        return [name for name in self.results.names() if name not in own]

    def by_step(self, values: Mapping[str, Any]) -> dict[str, Any]:
        return {self._steps[step]: value for step, value in values.items() if step in self._steps}

    def parameters(self, parameters: Parameters) -> dict[str, Any]:
        return self.by_step({step: self._options(step, one) for step, one in parameters.items()})

    def write(self, target: Results, ids: Mapping[str, str]) -> None:
        """Write the copy's ``analysis.json``. `ids` has the new id of each recording."""
        declared, asked = self.results.declared, self._disguise.steps
        defaults = {
            k: v for k, v in declared.get("defaults", {}).items() if k not in self._stand_ins
        }
        own = {
            name: asdict(replace(form, first=ids.get(form.first, REMOVED)))
            for name, form in self.results.own_results.items()
            if name in asked
        }
        (target.folder / ANALYSIS).write_json(
            {
                "parameters": self.parameters(self.results.parameters),
                "defaults": self.by_step(defaults),
                "own": own,
                "wide": {k: v for k, v in declared.get("wide", {}).items() if k in asked},
            }
        )

    def _options(self, step: str, options: Parameters | None) -> Parameters | None:
        if options is None or step not in self._steps:
            return None
        if CODE in options:
            return self._stand_ins.get(step, options)
        return {name: self._option(name, value) for name, value in options.items()}

    def _option(self, name: str, value: Any) -> Any:
        if name == "scorer" and isinstance(value, str):
            return self._disguise.scorer(value)
        if name in catalog.sharing()["channel_options"]:
            return self._disguise.within(value)
        if isinstance(value, Mapping):
            return {inner: self._option(inner, item) for inner, item in value.items()}
        return value

    def _patterns(self) -> Iterator[str]:
        for step, option in _CHOOSING_EVENTS.items():
            given = (self.results.parameters.get(step) or {}).get(option)
            for many in given.values() if isinstance(given, Mapping) else [given]:
                yield from label_patterns(option, many) if many else ()


def _channel_options(options: Parameters) -> Iterator[object]:
    for name, value in options.items():
        if name in catalog.sharing()["channel_options"]:
            yield value
        elif isinstance(value, Mapping):
            yield from _channel_options(value)


def input_name(name: str, disguise: Disguise) -> str:
    """Name a result's input, which says whose events were read."""
    kind, _, choice = name.partition(": ")
    if kind != EVENTS_INPUT or not choice:
        return name
    labels, scorer, *kinds = json.loads(choice)
    choice = json.dumps([labels, scorer and disguise.scorer(scorer), *kinds], ensure_ascii=False)
    return f"{kind}: {choice}"
