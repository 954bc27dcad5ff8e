"""A recording's manifest in a shared lake."""

from collections.abc import Collection, Mapping

from sleeplake.handover.disguise import NOT_SHARED, WARNINGS_STAYED, Disguise, without_date
from sleeplake.handover.disguised_recipe import DisguisedRecipe
from sleeplake.ingest.matching import SUBJECT
from sleeplake.readers.cohort_columns import as_text
from sleeplake.readers.recordings.edf_header import UNKNOWN_DATE
from sleeplake.store.layout import utc_now
from sleeplake.store.manifest import Exclusion, Fact, HypnogramEntry, LightsEntry, Manifest, Origin
from sleeplake.store.recording import Recording
from sleeplake.store.staleness import staging_method


def disguised_manifest(
    source: Recording,
    disguise: Disguise,
    recipes: Collection[DisguisedRecipe],
    columns: list[str],
    signals: bool,
) -> Manifest:
    """Build it field by field, so that a new one stays behind until it is named here."""
    old, start = source.manifest, without_date(source.start)
    exclusion = None
    if reason := old.exclusion_reason:
        reason = reason if disguise.is_named(reason) else f"reason {NOT_SHARED}"
        exclusion = Exclusion(reason=reason, time=UNKNOWN_DATE.isoformat())
    return Manifest(
        id=disguise.key.shared("recording", old.id),
        meta=_meta(old.meta, columns, disguise),
        hypnograms={
            disguise.scorer(k): _entry(one, disguise, recipes) for k, one in old.hypnograms.items()
        },
        scorer=old.scorer and disguise.scorer(old.scorer),
        scorer_is_default=old.scorer_is_default,
        start=start.isoformat() if start else None,
        duration_s=old.duration_s,
        first_sample_s=old.first_sample_s,
        n_channels=old.n_channels,
        n_eeg=old.n_eeg,
        cap=old.cap and disguise.fingerprint(old.cap),
        n_samples=old.n_samples,
        sfreq_hz=old.sfreq_hz,
        no_signal=old.no_signal or not signals,
        source_format=old.source_format,
        reader_version=old.reader_version,
        simulated=old.simulated,
        signals="",
        signature=None,
        description=disguise.fingerprint(old.description),
        fingerprints={"signal": disguise.fingerprint(old.signal_fingerprint)},
        notes=[WARNINGS_STAYED] if source.notes else [],
        flipped=disguise.within(old.flipped),
        lights={k: LightsEntry(seconds=v.seconds, by=v.by) for k, v in old.lights.items()},
        exclusion=exclusion,
        ingested=utc_now().isoformat(),
    )


def _meta(meta: Mapping[str, Fact], columns: list[str], disguise: Disguise) -> dict[str, Fact]:
    """Always say which nights are one person's, or tests would count that person twice."""
    asked = {name.casefold() for name in columns}
    kept = {name: value for name, value in meta.items() if name.casefold() in asked}
    for name, person in meta.items():
        if name.casefold() == SUBJECT:
            is_known = person not in (None, "")
            kept[name] = disguise.key.shared(SUBJECT, as_text(person)) if is_known else None
    return kept


def _entry(
    old: HypnogramEntry, disguise: Disguise, recipes: Collection[DisguisedRecipe]
) -> HypnogramEntry:
    scorer, began = disguise.scorer, old.origin
    origin = began and Origin(
        scorer=began.scorer and scorer(began.scorer),
        model=began.model and scorer(began.model),
        fingerprint=began.fingerprint,
    )
    return HypnogramEntry(
        file=old.file,
        fingerprint=old.fingerprint,
        probabilities_fingerprint=old.probabilities_fingerprint,
        automatic=old.automatic,
        made_with=old.made_with and _staging_method(old.made_with, disguise, recipes),
        model=old.model and scorer(old.model),
        notes=[],
        epoch=old.epoch,
        offset=old.offset,
        lights_off=old.lights_off,
        lights_on=old.lights_on,
        in_viewer=old.in_viewer,
        origin=origin,
        assumed=old.assumed,
        time_base=old.time_base,
    )


def _staging_method(
    made_with: str, disguise: Disguise, recipes: Collection[DisguisedRecipe]
) -> str | None:
    for recipe in recipes:
        if staging_method(parameters := recipe.results.parameters) == made_with:
            return staging_method(recipe.parameters(parameters))
    return disguise.scorer(made_with)
