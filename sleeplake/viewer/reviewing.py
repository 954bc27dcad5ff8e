"""Stepping through detected events, and a person's verdict on each."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from sleeplake.errors import SleeplakeError, unknown
from sleeplake.query.verdicts import Precision
from sleeplake.store.layout import safe_name
from sleeplake.store.results import Results
from sleeplake.store.scored_events import checked_events, read_events
from sleeplake.store.verdicts import Detection, Review, read_verdicts, revise_verdicts
from sleeplake.viewer.marking import replace_own_events, without_events
from sleeplake.viewer.messages import Answer, ConflictError, Question, or_none
from sleeplake.viewer.overlays import implied_channel
from sleeplake.viewer.pages import rows_with
from sleeplake.viewer.study import OpenNight, Study

_LARGEST_SEED = 2**31
_NO_MEASURES = ("recording", "channel", "start_s", "end_s", "clean_from_s", "clean_to_s")


@dataclass(frozen=True)
class _Walk:
    night: OpenNight
    results: Results
    review: Review
    rows: pa.Table
    detection: Detection
    order: NDArray[np.intp]

    @classmethod
    def asked(cls, study: Study, question: Question) -> "_Walk":
        night, name = study.newest_night(question.text("recording")), question.text("events")
        results = study.results_or_default
        if name not in night.event_tables:
            raise unknown("table of events", name, night.event_tables)
        _, rows, detection = night.reviewed(name)
        among = question.text("among", "") or None
        seed = question.whole("seed", 0, _LARGEST_SEED) if question.has("seed") else None
        scorer = question.text("scorer", "")
        review = Review(results.analysis, scorer, name, among, seed, detection.fingerprint)
        return cls(night, results, review, rows, detection, detection.order(among, seed))

    @property
    def channels(self) -> list[str]:
        return [name for name in self.detection.events["channel"].cat.categories if name]

    def accepted(self, verdicts: pd.DataFrame) -> dict[int, bool]:
        own = verdicts[self.review.holds(verdicts)]
        return dict(zip(own["place"].tolist(), own["accepted"].tolist(), strict=True))

    def require_shown(self, question: Question) -> None:
        if question.text("detection") != self.review.detection:
            raise ConflictError(
                f"A run has changed the {self.review.events} since the page showed them. Review "
                "the new ones."
            )

    def event_at(self, question: Question) -> tuple[int, "pd.Series[Any]"]:
        self.require_shown(question)
        place = question.whole("place", 1, len(self.order))
        return place, self.detection.events.iloc[self.order[place - 1]]


def tables(study: Study, question: Question) -> Answer:
    return Answer.of({"tables": study.newest_night(question.text("recording")).event_tables})


def review(study: Study, question: Question) -> Answer:
    """How many events there are, and the person's own verdicts on them."""
    walk = _Walk.asked(study, question)
    verdicts, asked = read_verdicts(walk.night.recording), walk.review
    accepted = walk.accepted(verdicts)
    found = Precision.of(accepted, len(walk.order), is_random=asked.seed is not None)
    is_alike = asked.holds(verdicts, ["analysis", "scorer", "events"])
    fields = {
        "detection": asked.detection,
        "count": len(walk.order),
        "channels": walk.channels,
        "accepted": accepted,
        "n_outdated": int((is_alike & (verdicts["detection"] != asked.detection)).sum()),
    }
    return Answer.of(fields | {"tally": found._asdict()})


def detected(study: Study, question: Question) -> Answer:
    """The event at one place in the order, with its measures and the rows that show it."""
    walk = _Walk.asked(study, question)
    _, event = walk.event_at(question)
    name, row = walk.review.events, walk.rows.slice(event.name, 1)
    columns = {column.name: column for column in walk.results.definition(name).columns}
    measures = [
        {"name": key, "value": _plain(row[key][0])}
        | ({"unit": columns[key].unit, "meaning": columns[key].meaning} if key in columns else {})
        for key in row.column_names
        if key not in _NO_MEASURES
    ]
    # A small screen has room for a few, and the times of landmarks say least.
    measures.sort(key=lambda one: one.get("unit") == "s" and one["name"] != "duration_s")
    channel = event.channel or implied_channel(walk.results, walk.night.recording.id, name)
    shown = rows_with(study, question, [*walk.channels, channel], channel) if channel else {}
    return Answer.of(event.to_dict() | shown | {"measures": measures})


def _plain(scalar: pa.Scalar) -> float | str | None:
    value = scalar.as_py()
    if value is None or isinstance(value, float):
        return value and or_none(value)
    return str(value)


def judge(study: Study, question: Question) -> Answer:
    """Give a verdict in the place of the one that the page showed, or with none take it back."""
    recording, walk = study.to_edit(question.text("recording")), _Walk.asked(study, question)
    safe_name("scorer", walk.review.scorer)
    place, event = walk.event_at(question)
    was, wanted = (question.flag(k) if question.has(k) else None for k in ("was", "accepted"))
    row = walk.review._asdict() | event.to_dict() | {"channel": event["channel"] or None}
    row |= {"place": place, "accepted": wanted, "n_detected": len(walk.order)}

    def changed(verdicts: pd.DataFrame) -> pd.DataFrame:
        is_same = walk.review.holds(verdicts) & (verdicts["place"] == place)
        if walk.accepted(verdicts).get(place) not in (was, wanted):
            raise ConflictError(
                f"Your verdict on event {place} was changed in another tab. It is now shown as it "
                "is."
            )
        kept = verdicts[~is_same].to_dict("records")
        return pd.DataFrame(kept if wanted is None else [*kept, row])

    revise_verdicts(recording, changed)
    return Answer.of({})


def adopt(study: Study, question: Question) -> Answer:
    """Make the accepted events the person's scored events, or with ``undo`` take them out again.

    Analyses count those, so a sample will not do: every event must have a verdict.
    """
    recording, walk = study.to_edit(question.text("recording")), _Walk.asked(study, question)
    walk.require_shown(question)
    accepted, is_undo = walk.accepted(read_verdicts(recording)), question.flag("undo")
    if len(accepted) < len(walk.order) and not is_undo:
        raise SleeplakeError(
            f"Only {len(accepted)} of the {len(walk.order)} events have a verdict. Judge the rest, "
            "or analyses would take a part for the whole night."
        )
    events = walk.detection.events.iloc[walk.order].assign(label=walk.review.events)
    kept = events[[not is_undo and accepted[place + 1] for place in range(len(events))]]
    dropped, added = (checked_events(_on_recorded(one, walk), recording) for one in (events, kept))
    earlier = read_events(recording)
    earlier = earlier[earlier["scorer"] == walk.review.scorer]
    is_known = _overlaps(added, without_events(earlier, dropped))
    replace_own_events(recording, walk.review.scorer, dropped, added[~is_known].drop_duplicates())
    notice = (
        f"Your events already cover {is_known.sum()} of the {len(added)} accepted. Those were not "
        "added, as they would count twice."
    )
    return Answer.of({"notice": notice} if is_known.any() else {})


def _overlaps(events: pd.DataFrame, others: pd.DataFrame) -> NDArray[np.bool_]:
    """Tell which events overlap another with their label, on their channel or on all."""
    others = others[others["label"].isin(events["label"])]
    ours, theirs = (one["channel"].fillna("").to_numpy(str) for one in (events, others))
    starts, ends = others["start_s"].to_numpy(), others["end_s"].to_numpy()
    found = (
        ((starts < end) & (ends > start) & ((theirs == name) | (theirs == "") | (name == ""))).any()
        for name, start, end in zip(ours, events["start_s"], events["end_s"], strict=True)
    )
    return np.fromiter(found, bool)


def _on_recorded(events: pd.DataFrame, walk: _Walk) -> pd.DataFrame:
    """A scored event has one recorded channel or none, and so not a pair such as LOC/ROC."""
    night = walk.night
    origins = night.cleaned.origins if night.is_cleaned and night.recorded.of_type("eeg") else {}
    names = {**origins, **{name: name for name in night.recorded.channels}}
    return events.assign(channel=[names.get(name, "") for name in events["channel"].astype(str)])
