"""Scoring in XML: NSRR, Profusion, Philips Alice, Embla RemLogic, Wonambi, Luna, CyberPSG."""

import re
from collections.abc import Iterator
from dataclasses import replace
from xml.etree.ElementTree import Element, ParseError

from sleeplake.errors import SleeplakeError, warn
from sleeplake.model.hypnogram import USUAL_EPOCH
from sleeplake.model.spellings import names_stages, stage_of_word
from sleeplake.model.stage import SCORED
from sleeplake.readers.accounting import Item
from sleeplake.readers.hypnograms.containers.listing import STAGE, Entry, flagged, listing
from sleeplake.readers.hypnograms.described import layout_of
from sleeplake.readers.hypnograms.habits import stated_clock
from sleeplake.readers.hypnograms.labels import PRESETS, code_of, given_or_spelled
from sleeplake.readers.hypnograms.layout import Layout, Options, Stated
from sleeplake.readers.size_limits import check_xml
from sleeplake.readers.tables import Row, parse_number

_FEWEST_RECORDS = 2


def xml_layouts(text: str, options: Options) -> list[Layout]:
    root = _parse(text)
    if _has(root, "StagingData") or _has(root, "Event[@Family]") or _has(root, "UserStaging"):
        return [_alice(root)]
    if _has(root, "rater"):
        return [_wonambi(root, rater) for rater in root.iter("rater")]
    if _has(root, "AnnotationType") and _has(root, "Annotation/annotationTypeId"):
        return [_cyberpsg(root)]
    if _has(root, "Instances"):
        return [_luna(root)]
    if _has(root, "Event/StopTime"):
        return [_embla(root)]
    if _has(root, "ScoredEvent") or any(_own_text(e) for e in root.iter("SleepStage")):
        return [_nsrr(root, options)]
    return list(_lists_of_records(root, options))


def _parse(text: str) -> Element:
    from defusedxml import DefusedXmlException
    from defusedxml.ElementTree import fromstring

    check_xml(text.strip())
    try:
        root: Element = fromstring(text.strip())
    except DefusedXmlException as error:
        raise SleeplakeError(
            "The XML declares entities, which can expand without limit and are refused. "
            "Remove its DOCTYPE, or export it again."
        ) from error
    except ParseError as error:
        raise SleeplakeError(f"The XML is damaged ({error}). Export it again.") from error
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root


def _has(root: Element, path: str) -> bool:
    return root.find(f".//{path}") is not None


def _own_text(element: Element) -> str:
    return (element.text or "").strip()


def _text(element: Element, *tags: str) -> str:
    """The text of the first of these children that has any."""
    return next(filter(None, (element.findtext(tag, "").strip() for tag in tags)), "")


def _epoch_length(root: Element) -> float | None:
    return parse_number(_text(root, "EpochLength"))


def _nsrr(root: Element, options: Options) -> Layout:
    """NSRR lists stages among the events, and Profusion apart. Both have R&K's codes."""
    epoch = options.epoch or _epoch_length(root)
    if epoch is not None and epoch <= 0:
        raise SleeplakeError(f"EpochLength is {epoch:g}. Give the true length with epoch=.")
    events = [_scored_event(element, options) for element in root.iter("ScoredEvent")]
    labels = [_own_text(element) or "?" for element in root.iter("SleepStage")]
    if not labels:
        return listing(
            "NSRR XML", events, Stated(epoch, codes=PRESETS["rk"]), place="in ScoredEvent"
        )
    length = epoch or USUAL_EPOCH
    stages = [Entry(label, i * length, length, STAGE) for i, label in enumerate(labels)]
    stated = Stated(epoch, USUAL_EPOCH, codes=PRESETS["rk"], time_base="elapsed")
    others = [event._replace(kind="") for event in events if event.kind != STAGE]
    return listing("Profusion XML", stages + others, stated, place="in epoch")


def _scored_event(element: Element, options: Options) -> Entry:
    label, kind = _text(element, "EventConcept", "Name"), _text(element, "EventType")
    name, _, code = label.partition("|")
    is_known = given_or_spelled(label, options.codes) is not None
    if kind.lower().startswith("stages"):
        kind, label = STAGE, code if not is_known and code_of(code) is not None else label
    else:
        label = label if is_known else name
    start, duration = _text(element, "Start"), _text(element, "Duration")
    return Entry(label, start, duration, kind, _text(element, "SignalLocation", "Input"))


def _alice(root: Element) -> Layout:
    """Each stage lasts until the next, and the last until the recording ends."""
    changes, model = _alice_staging(root, "UserStaging"), None
    if not changes and (changes := _alice_staging(root, "MachineStaging")):
        model = "Alice"
        warn("The file holds no person's stages, so Alice's automatic ones were read.")
    starts = [change.get("Start", "") for change in changes]
    last = parse_number(starts[-1]) if starts else None
    total = sum(parse_number(_text(s, "Duration")) or 0.0 for s in root.iter("Session"))
    ends = [*starts[1:], None if last is None else max(total, last + USUAL_EPOCH)]
    entries = [
        Entry(change.get("Type", ""), start, end, STAGE)
        for change, start, end in zip(changes, starts, ends, strict=False)
    ]
    for event in root.iterfind(".//Event[@Start]"):
        label = _text(event, "Comment") or event.get("Type", "")
        duration, channel = f"+{event.get('Duration', 0)}", _text(event, "Input")
        entries.append(Entry(label, event.get("Start"), duration, "event", channel))
    for tag in ("LightsOff", "LightsOn"):
        if seconds := _text(root, f".//{tag}"):
            entries.append(Entry(f"Lights {tag[6:].lower()}", seconds, "+0", "note"))
    start = stated_clock(_text(root, ".//RecordingStart"))
    is_unused = model is None and _alice_staging(root, "MachineStaging")
    own = [Item("list", "MachineStaging", "of no use", "a person's stages were read")]
    stated = Stated(start=start, model=model)
    return listing("Alice RML", entries, stated, length="end", left_out=own if is_unused else [])


def _alice_staging(root: Element, whose: str) -> list[Element]:
    """The stages under one set of rules. A file has a list for each, and most are empty."""
    holders = [element for top in root.iter(whose) for element in top.iter()]
    for holder in sorted(holders, key=lambda element: "AASM" not in element.tag):
        stages = holder.findall("Stage")
        if any(stage_of_word(stage.get("Type", "")) in SCORED for stage in stages):
            return stages
    return []


def _wonambi(root: Element, rater: Element) -> Layout:
    entries = [
        Entry(_text(epoch, "stage"), _text(epoch, "epoch_start"), _text(epoch, "epoch_end"), STAGE)
        for epoch in rater.iter("epoch")
    ]
    qualities = (_text(epoch, "quality") for epoch in rater.iter("epoch"))
    poor = [flagged(e) for e, quality in zip(entries, qualities, strict=True) if quality == "Poor"]
    if not any(stage_of_word(entry.label) in SCORED for entry in entries):
        entries = []  # a new rater starts with a night of Unknown
    entries += poor
    for group in rater.iter("event_type"):
        for event in group.iter("event"):
            times = _text(event, "event_start"), _text(event, "event_end")
            entries.append(
                Entry(group.get("type", ""), *times, "event", _text(event, "event_chan"))
            )
    for mark in rater.iter("bookmark"):
        times = _text(mark, "bookmark_start"), _text(mark, "bookmark_end")
        entries.append(Entry(_text(mark, "bookmark_name"), *times, "note"))
    return listing("Wonambi XML", entries, Stated(), length="end", part=rater.get("name", ""))


def _luna(root: Element) -> Layout:
    entries = []
    for instance in root.iter("Instance"):
        label, name = instance.get("class") or _text(instance, "Class"), _text(instance, "Name")
        if names_stages(label) or (stage_of_word(label) is None and stage_of_word(name) in SCORED):
            label = name if len(name) > 1 or names_stages(label) else label
        times = _text(instance, "Start"), _text(instance, "Duration")
        entries.append(Entry(label, *times, channel=_text(instance, "Channel")))
    return listing("Luna XML", entries, Stated(), place="in Instance")


def _embla(root: Element) -> Layout:
    entries = [
        Entry(
            _text(event, "Type"),
            _text(event, "StartTime"),
            _text(event, "StopTime"),
            STAGE if _text(event, "Type").upper().startswith("SLEEP-") else "event",
            _text(event, "Location"),
        )
        for event in root.iter("Event")
    ]
    return listing("RemLogic XML", entries, Stated(), place="in Event", length="end")


def _cyberpsg(root: Element) -> Layout:
    """It lists its kinds of annotation, and then annotations that point to them."""
    kinds = {_text(kind, "id"): _text(kind, "name") for kind in root.iter("AnnotationType")}
    entries = []
    for one in root.iter("Annotation"):
        label = re.sub("_(best|aisc|bm)$", "", kinds.get(_text(one, "annotationTypeId"), ""))
        start, end = (
            text if re.search(r"(Z|[+-]\d\d:\d\d)$", text) else f"{text}Z"
            for text in (_text(one, "startTimeUtc"), _text(one, "endTimeUtc"))
        )
        entries.append(Entry(label, start, end, channel=_text(one, "channelName")))
    return listing("CyberPSG XML", entries, Stated(), place="in Annotation", length="end")


def _lists_of_records(root: Element, options: Options) -> Iterator[Layout]:
    """Any other XML: elements of one name are rows, and their attributes and children columns."""
    for holder in root.iter():
        if len(holder) < _FEWEST_RECORDS or len({child.tag for child in holder}) > 1:
            continue
        records = [
            {**row.attrib, **{child.tag: _own_text(child) for child in row}}
            | ({row.tag: _own_text(row)} if _own_text(row) else {})
            for row in holder
        ]
        names = tuple(dict.fromkeys(key for record in records for key in record))
        if names:
            rows = [tuple(record.get(name, "") for name in names) for record in records]
            table = [Row(line, cells) for line, cells in enumerate([names, *rows])]
            yield replace(layout_of(table, options, part=holder.tag), place="in element")
