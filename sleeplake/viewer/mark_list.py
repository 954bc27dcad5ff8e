"""The list of a night's marks, from which a person removes only their own."""

from sleeplake.errors import SleeplakeError
from sleeplake.store.layout import fingerprint, safe_name
from sleeplake.store.marks import Mark, checked, read_marks, revise_marks
from sleeplake.viewer.marking import is_signed_by
from sleeplake.viewer.messages import Answer, ConflictError, Question
from sleeplake.viewer.study import Study

_MOST_MARKS = 2**31


def marks(study: Study, question: Question) -> Answer:
    """In the order of the file, in which the later of two marks counts."""
    found = read_marks(study.night(question.text("recording")).recording)
    scorer = question.text("scorer", "")
    rows = [mark._asdict() | {"map": None, "is_own": is_signed_by(mark, scorer)} for mark in found]
    return Answer.of({"marks": rows, "version": fingerprint(found)})


def unmark(study: Study, question: Question) -> Answer:
    """Remove the mark at an index, or with ``undo`` put it back there, so that it counts as before.

    ``version`` is that of the list with the mark in it.
    """
    recording = study.to_edit(question.text("recording"))
    scorer, listed = safe_name("scorer", question.text("scorer")), question.text("version")
    index, is_undo = question.whole("index", 0, _MOST_MARKS), question.flag("undo")
    start, end = (
        question.number(name, 0, recording.duration) if question.has(name) else None
        for name in ("start_s", "end_s")
    )
    status, channel, note = map(question.text, ("status", "channel", "note"))
    mark = checked(Mark(status, channel, start, end, note), recording)
    if not is_signed_by(mark, scorer):
        raise SleeplakeError(
            f"This mark was not made here by {scorer!r}, so it stays. To overrule it, make a mark "
            "of your own."
        )

    version = listed

    def changed(marks: list[Mark]) -> list[Mark]:
        nonlocal version
        whole = marks if fingerprint(marks) == listed else [*marks[:index], mark, *marks[index:]]
        if fingerprint(whole) != listed or whole[index : index + 1] != [mark]:
            raise ConflictError(
                "The marks were changed in another tab or program. They are now listed as they are."
            )
        marks = whole if is_undo else [*whole[:index], *whole[index + 1 :]]
        version = fingerprint(marks)
        return marks

    revise_marks(recording, changed)
    return Answer.of({"marks_version": version})
