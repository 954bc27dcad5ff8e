"""A scoring as a file for other programs: text, or EDF+ annotations."""

import io
from datetime import datetime

import edfio

from sleeplake.errors import unknown
from sleeplake.model.hypnogram import Hypnogram
from sleeplake.model.stage import Stage, stage_labels
from sleeplake.store.hypnograms import load_hypnogram
from sleeplake.store.lights import with_set_lights
from sleeplake.viewer.messages import Answer, Question
from sleeplake.viewer.study import Study

# The standard texts of EDF+.
_EDF_TEXTS = {
    Stage.UNSCORED: "Sleep stage ?",
    Stage.ARTEFACT: "Movement time",
    Stage.W: "Sleep stage W",
    Stage.N1: "Sleep stage N1",
    Stage.N2: "Sleep stage N2",
    Stage.N3: "Sleep stage N3",
    Stage.REM: "Sleep stage R",
}
_EDF_YEARS = range(1985, 2085)
_SHORTEST_USUAL_EPOCH_S = 20


def download(study: Study, question: Question) -> Answer:
    recording = study.night(question.text("recording")).recording.reloaded()
    scorer, kind = question.text("scorer"), question.text("format")
    hypnogram = load_hypnogram(recording, scorer)
    assert hypnogram is not None  # only no scorer has none
    hypnogram = with_set_lights(recording, hypnogram)
    name = f"{recording.id}-{scorer}.{kind}"
    if kind == "txt":
        return Answer(_as_text(hypnogram).encode(), "text/plain; charset=utf-8", name)
    if kind == "edf":
        return Answer(_as_edf(hypnogram, recording.start), "application/octet-stream", name)
    raise unknown("format", kind, ["txt", "edf"])


def _as_text(hypnogram: Hypnogram) -> str:
    epochs = zip(hypnogram.onsets, stage_labels(hypnogram.stages), strict=True)
    lines = [f"{onset:.15g}\t{hypnogram.epoch:.15g}\t{stage}\n" for onset, stage in epochs]
    lines += [f"{at:.15g}\t0\t{text}\n" for text, at in _lights(hypnogram).items()]
    # Beside the lights, such short rows could be taken for events.
    is_doubtful = _lights(hypnogram) and hypnogram.epoch < _SHORTEST_USUAL_EPOCH_S
    title = f"# Epoch length: {hypnogram.epoch:.15g} s\n" if is_doubtful else ""
    return title + "onset\tduration\tstage\n" + "".join(lines)


def _lights(hypnogram: Hypnogram) -> dict[str, float]:
    times = {"Lights off": hypnogram.lights_off, "Lights on": hypnogram.lights_on}
    return {text: at for text, at in times.items() if at is not None}


def _as_edf(hypnogram: Hypnogram, start: datetime | None) -> bytes:
    notes = [edfio.EdfAnnotation(at, None, text) for text, at in _lights(hypnogram).items()]
    notes += [
        edfio.EdfAnnotation(float(onset), hypnogram.epoch, _EDF_TEXTS[Stage(stage)])
        for onset, stage in zip(hypnogram.onsets, hypnogram.stages, strict=True)
    ]
    day = start.date() if start and start.year in _EDF_YEARS else None
    file = edfio.Edf(
        [],
        recording=edfio.Recording(startdate=day),
        starttime=start.time() if start else None,
        annotations=notes,
    )
    content = io.BytesIO()
    file.write(content)
    return content.getvalue()
