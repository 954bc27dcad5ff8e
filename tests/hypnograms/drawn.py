"""Known stages and events, written in layouts that are drawn at random.

``python -m tests.hypnograms.drawn 5000`` prints how often each outcome comes about.
"""

import random
import re
import sys
import tempfile
from collections import Counter
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from sleeplake.errors import Note, SleeplakeError, collected_notes
from sleeplake.model.stage import stage_labels
from sleeplake.readers.events import given_events
from sleeplake.readers.hypnograms import RecordingTime, fit_to, read_scoring

START = datetime(2020, 3, 14, 23, 50)
STAGES = ["W", "N1", "N2", "N3", "REM"]
SPELLINGS = [
    STAGES,
    ["Wake", "S1", "S2", "S3", "R"],
    [f"Sleep stage {word}" for word in "W123R"],
    ["Wach", "Stadium 1", "Stadium 2", "Stadium 3", "REM"],
]
LABELS = ["Arousal", "Obstructive Apnea", "Hypopnea", "spindle", "tone", "Weckreaktion"]
NAMES = {
    "start": ["onset", "Start", "Start Time", "start_sec", "Beginn", "Time", "von", "t0"],
    "end": ["end", "Stop", "End Time", "end_sec", "Ende", "bis", "t1"],
    "duration": ["duration", "Duration (s)", "Dauer", "length", "Laenge", "dt"],
    "label": ["label", "Event", "description", "trial_type", "Ereignis", "Befund"],
    "stage": ["stage", "Sleep Stage", "Stadium", "score", "Bewertung"],
    "epoch": ["epoch", "Epoch #", "Epoche"],
    "events": ["Events", "notes", "Vorfall"],
    "artefact": ["artefact", "Artifact", "rejected"],
}
RIGHT, TOLD, SILENT = "right", "refused or warned", "wrong in silence"


@dataclass
class Drawn:
    text: str
    stages: list | None
    events: list
    """Rows of label, start and end."""
    columns: dict
    """What reads it without a guess."""
    duration: float
    has_fault: bool
    """An event's start was left blank."""


def draw(seed):
    rng = random.Random(seed)
    kind = rng.choice(["events", "events", "epochs", "changes", "mixed"])
    night = []
    while len(night) < 40:
        night += [rng.choice([s for s in STAGES if [s] != night[-1:]])] * rng.randint(1, 6)
    words = dict(zip(STAGES, rng.choice(SPELLINGS), strict=True))
    starts = sorted(rng.sample(range(7, 30 * len(night) - 40, 41), rng.choice([2, 3, 8, 20])))
    longest = rng.choice([2, 30])
    events = [
        (rng.choice(LABELS), start := at + rng.choice([0, 0.5, 0.2]), start + _length(rng, longest))
        for at in starts
    ]
    rows, events = _rows(kind, night, words, events, rng)
    separator = rng.choice([",", ";", "\t", "|", "aligned"])
    columns = _columns(kind, rows, separator, rng)
    has_fault = kind in ("events", "mixed") and rng.random() < 0.12
    if has_fault:
        faulty = rng.choice([at for at, row in enumerate(rows) if row["label"] in LABELS])
        columns["start"][faulty] = ""
    columns |= _extras(rows, night, words, kind, rng)
    # An empty column of aligned text cannot be seen, and so cannot be counted.
    order = [name for name in columns if any(columns[name]) or separator != "aligned"]
    if rng.random() < 0.5:
        rng.shuffle(order)
    table = [list(cells) for cells in zip(*(columns[name] for name in order), strict=True)]
    if rng.random() < 0.75:
        table.insert(0, [rng.choice(NAMES.get(name, [name])) for name in order])
    text = _dressed(_joined(table, separator, rng), separator, words, rng)
    meanings = {name: order.index(name) + 1 for name in order if name in NAMES}
    stages = None if kind == "events" else night
    return Drawn(text, stages, sorted(events, key=_order), meanings, 30.0 * len(night), has_fault)


def _length(rng, longest):
    return round(rng.uniform(longest / 4, longest), 1)


def _order(event):
    return round(event[1], 3), event[0]


def _rows(kind, night, words, events, rng):
    """The rows of the table, and the events that it holds."""
    epochs = [{"label": words[s], "start": 30 * i, "end": 30 * i + 30} for i, s in enumerate(night)]
    listed = [{"label": label, "start": start, "end": end} for label, start, end in events]
    if kind == "events":
        is_grouped = rng.random() < 0.2
        return sorted(listed, key=lambda row: row["label"]) if is_grouped else listed, events
    if kind == "mixed":
        rows = epochs + listed
        return sorted(rows, key=lambda row: row["start"]) if rng.random() < 0.7 else rows, events
    if kind == "changes":
        firsts = [row for i, row in enumerate(epochs) if not i or night[i] != night[i - 1]]
        ends = [row["start"] for row in firsts[1:]] + [30 * len(night)]
        return [row | {"end": end} for row, end in zip(firsts, ends, strict=True)], []
    noted = []
    for name, share in (("events", 0.4), ("artefact", 0.3)):
        for label, start, _ in events if rng.random() < share else []:
            row = epochs[int(start // 30)]
            row[name] = label if name == "events" else "Artefact epoch"
    for row in epochs:
        noted += [(row[n], row["start"], row["end"]) for n in ("events", "artefact") if n in row]
    return epochs, noted


def _columns(kind, rows, separator, rng):
    mark = "," if separator != "," and rng.random() < 0.3 else "."
    form = rng.choice(["seconds", "seconds", "clock", "dated"])

    def number(value):
        return f"{round(value, 3):.10g}".replace(".", mark)

    def moment(seconds):
        at = START + timedelta(seconds=seconds)
        clock = f"{at:%H:%M:%S}{mark}{round(at.microsecond / 1000):03}"
        return {"seconds": number(seconds), "clock": clock, "dated": f"{at:%d.%m.%Y} {clock}"}[form]

    columns = {"start": [moment(row["start"]) for row in rows]}
    lengths = rng.choice([["duration"], ["duration"], ["end"], ["end", "duration"]])
    if kind == "epochs":
        lengths = rng.choice([lengths, []])
        numbers = {"epoch": [str(at + 1) for at in range(len(rows))]}
        columns = columns if lengths else rng.choice([columns, numbers, {}])
    if "end" in lengths:
        columns["end"] = [moment(row["end"]) for row in rows]
    if "duration" in lengths:
        columns["duration"] = [number(row["end"] - row["start"]) for row in rows]
    columns["label" if kind in ("events", "mixed") else "stage"] = [row["label"] for row in rows]
    if any("events" in row for row in rows):
        columns["events"] = [row.get("events", "") for row in rows]
    if any("artefact" in row for row in rows):
        columns["artefact"] = [str(int("artefact" in row)) for row in rows]
    return columns


def _extras(rows, night, words, kind, rng):
    makers = {
        "Amplitude": lambda at, row: f"{rng.uniform(20, 90):.1f}",
        "SpO2": lambda at, row: rng.choice([str(rng.randint(88, 99)), ""]),
        "Position": lambda at, row: rng.choice(["Supine", "Left", "Right"]),
        "Scorer": lambda at, row: "AB",
        "Spare": lambda at, row: "",
    }
    if kind == "events":
        makers["Stage"] = lambda at, row: words[night[int(row["start"] // 30)]]
        makers["Nr"] = lambda at, row: str(at + 1)
    chosen = rng.sample(sorted(makers), rng.choice([0, 0, 1, 2, 3]))
    return {name: [makers[name](at, row) for at, row in enumerate(rows)] for name in chosen}


def _joined(table, separator, rng):
    if separator != "aligned":
        return [separator.join(cells) for cells in table]
    widths = [max(map(len, cells)) for cells in zip(*table, strict=True)]
    pad = rng.choice([str.ljust, str.rjust])
    return ["  ".join(map(pad, cells, widths)).rstrip() for cells in table]


def _dressed(lines, separator, words, rng):
    """Add a title, a legend and a footer."""
    gap = "  " if separator == "aligned" else separator
    legends = [
        ["Legend", *(f"{code} = {word}" for code, word in enumerate(words.values()))],
        ["Legend", *(f"{code}{gap}{word}" for code, word in enumerate(words.values()))],
        [f"# {word}: stage {code}" for code, word in enumerate(words.values())],
    ]
    titles = [["Scoring export"], [f"Patient:{gap}X 12", f"Date:{gap}14.03.2020", ""]]
    footers = [["", f"Total{gap}{len(lines)}"], ["End of export"], ["", "Scored by AB"]]
    above = rng.choice([[], [], [], *titles, [*rng.choice(legends), ""]])
    below = rng.choice([[], [], [], *footers, ["", *rng.choice(legends)]])
    return "\n".join([*above, *lines, *below]) + "\n"


def read_back(drawn, path, **options):
    """Whether all comes back as it was written, and the warnings or the refusal."""
    time = RecordingTime(drawn.duration, START)
    path.write_text(drawn.text)
    is_right = True
    with collected_notes() as notes:
        try:
            if drawn.stages is not None:
                night = fit_to(read_scoring(path, **options), time)
                is_right = (list(stage_labels(night.stages)), night.offset) == (drawn.stages, 0)
            if drawn.events:
                found = given_events(path, time, 100, "s", **options)
                rows = sorted(found[["label", "start_s", "end_s"]].to_numpy().tolist(), key=_order)
                is_right &= _are_same(rows, drawn.events)
        except SleeplakeError as error:
            return False, [str(error)]
    # Other warnings, as of a night that is too short, do not name the cause.
    causes = re.compile("Left out of|which are the times|The labels of")
    return is_right, [text for text in notes if causes.search(text) and not isinstance(text, Note)]


def _are_same(found, written):
    if [row[0] for row in found] != [row[0] for row in written]:
        return False
    return np.allclose([row[1:] for row in found], [row[1:] for row in written], atol=0.002)


def outcome(drawn, path, **options):
    is_right, messages = read_back(drawn, path, **options)
    return RIGHT if is_right else TOLD if messages else SILENT


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        draws = [draw(seed) for seed in range(int(sys.argv[1]))]
        path = Path(folder) / "scoring.txt"
        print("guessed:", Counter(outcome(one, path) for one in draws))
        sound = [one for one in draws if not one.has_fault]
        print("columns=:", Counter(outcome(one, path, columns=one.columns) for one in sound))
