"""Writing a lake without identities."""

import os
import shutil
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from sleeplake.errors import SleeplakeError, counted, listed, tell, unknown, warn
from sleeplake.execution.progress import Bar
from sleeplake.handover.copying import Analysis
from sleeplake.handover.disguise import CAVEAT, Disguise
from sleeplake.handover.disguised_copy import DisguisedCopy, Sharing
from sleeplake.handover.disguised_recipe import DisguisedRecipe
from sleeplake.handover.key import Key
from sleeplake.ingest.matching import SUBJECT
from sleeplake.model.channel_names import as_names
from sleeplake.query.lake_tables import recordings_table
from sleeplake.stats.subjects import warn_of_doubtful_subjects, warn_of_shared_people
from sleeplake.store.event_index import LakeKinds
from sleeplake.store.layout import Layout
from sleeplake.store.location import Location
from sleeplake.store.recording import Recording
from sleeplake.store.results import Results

Names = str | Iterable[str]


@dataclass(frozen=True)
class Choice:
    """What a user lets out, beyond the usual. The fields are the arguments of `Lake.share`."""

    key: str | os.PathLike[str]
    columns: Names = ()
    labels: Names = ()
    steps: Names = ()
    signals: bool = False


def share(
    layout: Layout,
    path: Path,
    recordings: list[Recording],
    analyses: list[str],
    choice: Choice,
    only: str | None = None,
    *,
    is_for_export: bool = False,
) -> dict[str, str]:
    """Write the new lake, whole or not at all, and map the ids. `only` is the one result needed."""
    sharing = _planned(layout, recordings, analyses, choice)
    key = sharing.disguise.key
    key.refuse_inside(path)
    ids = {one.id: key.shared("recording", one.id) for one in recordings}
    with _new_folder(path, layout) as draft:
        target, copied = Layout(Location.of(draft, None)), []
        for name, recipe in sharing.recipes.items():
            recipe.write(Results(target, name), ids)
            names = [one for one in recipe.names if only in (None, one)]
            copied.append(Analysis(recipe.results, Results(target, name), names))
        # In the order of the new ids, or the files' times would tell that of the true ones.
        with Bar("Sharing", len(ids)) as bar:
            for recording in sorted(recordings, key=lambda one: ids[one.id]):
                DisguisedCopy(recording, target, sharing).write(copied)
                bar.update()
        LakeKinds(target.root).file.write_json({"kinds": {}})
        target.create()
        key.save()
    _warn_of_gaps(sharing)
    tell(_summary(sharing, recordings, is_for_export))
    return ids


def _planned(
    layout: Layout, recordings: list[Recording], analyses: list[str], choice: Choice
) -> Sharing:
    if not recordings:
        raise SleeplakeError(f"There are no recordings to share in {layout.root}.")
    facts = recordings_table(recordings).to_pandas().set_index("recording")
    own = {name.casefold(): name for one in recordings for name in one.meta}
    columns = [_known("column of your own", name, own) for name in as_names(choice.columns)]
    stored = [Results(layout, name) for name in analyses]
    own = {name: name for results in stored for name in results.own_results}
    steps = [_known("step of your own", name, own) for name in as_names(choice.steps)]
    disguise = Disguise(Key(choice.key), as_names(choice.labels), steps)
    for one in recordings:
        disguise.learn_channels(one.uncached().contents.channels)
    remedy = "The copy will not show that. First add {name} as the column subject."
    hidden = facts.drop(columns=[name for name in columns if name.casefold() != SUBJECT])
    if SUBJECT in map(str.casefold, facts.columns):
        warn_of_shared_people(hidden, remedy)
    else:
        warn_of_doubtful_subjects(hidden, None, remedy)
    recipes = {one.analysis: DisguisedRecipe(one, disguise) for one in stored}
    return Sharing(disguise, recipes, columns, choice.signals)


def _known(kind: str, name: str, spellings: dict[str, str]) -> str:
    if name.casefold() not in spellings:
        raise unknown(f"{kind}:", name, spellings.values())
    return spellings[name.casefold()]


@contextmanager
def _new_folder(path: Path, source: Layout) -> Iterator[Path]:
    """Yield a hidden folder, which takes the name `path` if all goes well."""
    if path.exists() and (not path.is_dir() or any(path.iterdir())):
        raise SleeplakeError(f"{path} already exists. Name a new folder, or delete that one.")
    source.refuse_inside(path)
    draft = path.with_name(f".sharing-{uuid.uuid4().hex[:8]}")
    try:
        yield draft
        if path.exists():
            path.rmdir()
        draft.rename(path)
    except OSError as error:
        if isinstance(error, SleeplakeError):
            raise
        raise SleeplakeError(f"Cannot write {path}: {error.strerror or error}.") from error
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _warn_of_gaps(sharing: Sharing) -> None:
    for analysis in dict.fromkeys(analysis for analysis, _ in sharing.stale):
        stale = {step: ids for (name, step), ids in sharing.stale.items() if name == analysis}
        ids = sorted(set().union(*stale.values()))
        warn(
            f"Stale results of {analysis!r} were left behind: {listed(f'[{s}]' for s in stale)} "
            f"for {listed(ids)}. Run the recipe again first."
        )
    if sharing.signals and sharing.obscured:
        warn(
            f"The random names of {listed(sorted(sharing.obscured))} do not say what they record, "
            "so a new run may choose other channels. If they may be shared, name them in labels=."
        )
    sharing.disguise.warn_of_unused_labels()


def _summary(sharing: Sharing, recordings: list[Recording], is_for_export: bool) -> str:
    """Say what was kept, in full, so that a person can check it."""
    disguise, labels = sharing.disguise, sharing.labels
    n_signals = sum(one.has_signal for one in recordings) if sharing.signals else 0
    own = {name for one in sharing.recipes.values() for name in one.results.own_results}
    kept = {
        "Signals": f"those of {counted(n_signals, 'recording')}" if n_signals else "none",
        "Analyses, with their recipes": ", ".join(sharing.recipes),
        "Your columns": ", ".join(name for name in sharing.columns if name.casefold() != SUBJECT),
        "Your steps": ", ".join(sorted(disguise.steps)),
        "Labels of events": ", ".join(sorted(one for one in labels if labels[one] == one)),
        "Other text that your labels fit": "; ".join(sorted(disguise.passed - labels.keys())),
    }
    left = {
        "Your steps": listed(sorted(own - disguise.steps)),
        "Events labelled": listed(repr(one) for one in labels if labels[one] is None),
        "Words of the labels": listed(repr(k) for k, new in labels.items() if new not in (None, k)),
        "Words of channels": listed(disguise.words),
    }
    n_new = disguise.key.added["recording"]
    return "\n".join(
        [
            f"{'The export draws on' if is_for_export else 'Kept'} "
            f"{counted(len(recordings), 'recording')} under random ids, {n_new:,} of them new, "
            "with their stages, times of day, channels and marks.",
            *(f"  {what}: {text or 'none'}" for what, text in kept.items()),
            "Left behind: dates, file names, warnings, run logs, and other notes and columns.",
            *(f"  {what}: {text}" for what, text in left.items() if text != "none"),
            f"The key is {disguise.key.path}. Keep it, and do not send it.",
            CAVEAT,
        ]
    )
