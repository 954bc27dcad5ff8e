"""Turn a reader's draft into channels with standard names, types, units and positions.

One rule settles a channel's type when its label and its source disagree. The user's word comes
first. Then comes a specific type that the source states, and then the label. A stated ``eeg`` or
``misc`` gives way to a label, since programs write those two when they do not know. But no label
turns ``misc`` into EEG, and no slow trend is a waveform.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

from sleeplake.errors import SleeplakeError, listed, note, unknown, warn
from sleeplake.model.channel import CHANNEL_TYPES, Channel
from sleeplake.model.electrode import with_mastoids
from sleeplake.model.label import Label, parse_label, tidied
from sleeplake.model.montage import EYE_ELECTRODES, interpret, is_lettered_cap
from sleeplake.readers.recordings.head_frame import with_head_positions
from sleeplake.readers.recordings.positions import (
    MontageLike,
    Positions,
    lettered_positions,
    montage_positions,
    recognised_positions,
)
from sleeplake.readers.recordings.source import Source
from sleeplake.readers.recordings.units import (
    SLOWEST_WAVEFORM_HZ,
    TYPICAL_UV,
    in_microvolts,
    is_other_quantity,
    voltage_unit,
)

_SPARE_INPUT = re.compile(
    # Nihon Kohden puts POL before inputs that are not EEG. Its E is the earth, and $ marks a
    # voltage inside the amplifier.
    r"((exg|erg|ext|x|pg|bn|bp|na)[ _-]?\d+(/bp\d)?|pol .+|\$\w+|e|0v)(-ref)?",
    re.I,
)
_SPECIFIC = ("eog", "emg", "ecg", "resp", "spo2")
# A slow EMG is the envelope that some recorders keep in its place.
_WAVEFORMS = ("eeg", "eog", "ecg")


def describe(
    draft: Source,
    *,
    montage: "MontageLike | None",
    units: str | Mapping[str, str] | None,
    types: Mapping[str, str] | None,
    names: Mapping[str, str] | None,
    in_cohort: bool,
    bads: Sequence[str],
    stated_types: Mapping[str, str],
) -> Source:
    by_key = {channel.name: channel for group in draft.groups for channel in group.channels}
    rate_of = {channel.name: group.sfreq for group in draft.groups for channel in group.channels}
    channels = [by_key[key] for key in draft.order]
    channels = [replace(c, type=stated_types.get(c.label, c.type)) for c in channels]
    positions = None if montage is None else _montage_for(channels, montage)
    channels, meanings, standard = _named(channels, names, positions, in_cohort)
    overrides = _by_name("types", types, channels, standard)
    kinds = _settled_types(channels, meanings, [rate_of[key] for key in draft.order], overrides)
    channels = [replace(channel, type=kinds[channel.name]) for channel in channels]
    channels = _in_head_frame(_positioned(channels, meanings, positions))
    channels = [replace(c, bad=True) if c.label in bads else c for c in channels]
    if isinstance(units, str):
        units = {c.name: units for c in channels if c.type in TYPICAL_UV and c.calibrated}
    unit_of = _by_name("units", units, channels, standard)
    by_key = dict(zip(draft.order, _with_uncalibrated_marked(channels, unit_of), strict=True))
    groups = [replace(g, channels=tuple(by_key[c.name] for c in g.channels)) for g in draft.groups]
    annotations = [
        annotation._replace(channel=by_key[annotation.channel].name)
        if annotation.channel
        else annotation
        for annotation in sorted(draft.annotations, key=lambda annotation: annotation.onset_s)
    ]
    return replace(
        draft,
        groups=tuple(in_microvolts(group, unit_of) for group in groups),
        order=tuple(channel.name for channel in channels),
        annotations=tuple(annotations),
        filters={by_key[key].name: band for key, band in draft.filters.items() if any(band)},
    )


def _montage_for(channels: list[Channel], montage: MontageLike) -> Positions:
    is_lettered = is_lettered_cap(tidied(channel.label) for channel in channels)
    return lettered_positions(montage) if is_lettered else montage_positions(montage)


def _named(
    channels: list[Channel],
    names: Mapping[str, str] | None,
    positions: Positions | None,
    in_cohort: bool,
) -> tuple[list[Channel], list[Label], list[str]]:
    """The channels with their final names, their meanings, and their names before renaming."""
    on_net = None if positions is None else {"e1", "e3"} <= positions.keys()
    labels = [channel.label for channel in channels]
    meanings = interpret(labels, numbers_are_net=on_net)
    standard = _unique_names(meanings)
    channels = [replace(c, name=name) for c, name in zip(channels, standard, strict=True)]
    if in_cohort and isinstance(names, Mapping):
        own = {key: name for key, name in names.items() if key in (*standard, *labels)}
        if lacking := {key: name for key, name in names.items() if name not in own.values()}:
            pairs = zip(channels, meanings, strict=True)
            _warn_of_lacking(lacking, [(c, m) for c, m in pairs if not {c.name, c.label} & {*own}])
        names = own
    renamed = _by_name("names", names, channels, standard)
    final = [renamed.get(name, name).strip() for name in standard]
    if clashes := [name for name, count in Counter(final).items() if count > 1 or not name]:
        raise SleeplakeError(
            f"names= leaves channels with an empty or shared name: {listed(map(repr, clashes))}. "
            "Give each channel a name of its own."
        )
    if renamed:
        # A new name says what the channel is, where the label did not.
        texts = [renamed.get(name, label) for name, label in zip(standard, labels, strict=True)]
        meanings = [
            replace(new, reference=new.reference or old.reference) if new.type else old
            for old, new in zip(meanings, interpret(texts, numbers_are_net=on_net), strict=True)
        ]
    channels = [
        replace(c, name=name, reference=m.reference or c.reference, is_reference=m.is_reference)
        for c, name, m in zip(channels, final, meanings, strict=True)
    ]
    return channels, meanings, standard


def _warn_of_lacking(lacking: Mapping[str, str], kept: list[tuple[Channel, Label]]) -> None:
    """Warn of a cohort's new names that no channel gets here. The `kept` ones are not renamed."""
    misspelt, present = [], {_short_name(meaning) for _, meaning in kept}
    for key, name in lacking.items():
        new = parse_label(str(name))
        # The key is another channel's here, as in a swap. The new name is then on the wrong one.
        if _short_name(parse_label(str(key))) in present - {_short_name(new)}:
            misspelt.append(key)
            continue
        if any(channel.name == name for channel, _ in kept):
            continue
        wanted = _derivation(new)
        twin = next((c for c, m in kept if m.electrode and _derivation(m) == wanted), None)
        if twin is None:
            misspelt.append(key)
        else:
            warn(
                f"Its channel {twin.label!r} is named {twin.name}, so results may list it apart "
                f"from the other nights' {name}. Add {twin.label!r}: {name!r} to names=, and "
                "ingest with replace=True."
            )
    if misspelt:
        warn(
            f"It has no channel {listed(map(repr, misspelt))} for names= to rename. If that is "
            "misspelt, correct it and ingest with replace=True."
        )


def _short_name(meaning: Label) -> str:
    return meaning.names[0].casefold().replace(" ", "")


def _derivation(meaning: Label) -> tuple[str, str]:
    return meaning.electrode, with_mastoids(meaning.reference)


def _unique_names(meanings: Sequence[Label]) -> list[str]:
    names = [meaning.names[0] or f"Channel{i + 1}" for i, meaning in enumerate(meanings)]
    for level in (1, 2):
        # Channels with the very same label gain nothing from a longer name.
        labels = Counter(n for n, _ in set(zip(names, (m.names for m in meanings), strict=True)))
        names = [
            meaning.names[min(level, len(meaning.names) - 1)] or name if labels[name] > 1 else name
            for name, meaning in zip(names, meanings, strict=True)
        ]
    taken, seen, numbered = set(names), Counter[str](), []
    for index, name in enumerate(names):
        seen[name] += 1
        if seen[name] > 1:
            while f"{name}_{seen[name]}" in taken:
                seen[name] += 1
            names[index] = f"{name}_{seen[name]}"
            numbered.append(names[index])
    if numbered:
        warn(f"Channels with a duplicate label are numbered: {listed(numbered)}.")
    return names


def _by_name(
    option: str, given: Mapping[str, str] | None, channels: list[Channel], standard: list[str]
) -> dict[str, str]:
    """A user's mapping by final name. Its keys may be names, standard names or labels."""
    if given is None:
        return {}
    if not isinstance(given, Mapping) or not all(isinstance(v, str) for v in given.values()):
        raise SleeplakeError(f"{option} must map channels to text, but it is {given!r}.")
    names = [channel.name for channel in channels]
    spellings = [names, standard, [channel.label for channel in channels]]
    resolved: dict[str, str] = {}
    for key, value in given.items():
        known = next((spelling for spelling in spellings if key in spelling), None)
        if known is None:
            raise unknown(f"channel in {option}=,", key, names)
        resolved |= {name: value for name, text in zip(names, known, strict=True) if text == key}
    return resolved


def _positioned(
    channels: list[Channel], meanings: list[Label], montage: Positions | None
) -> list[Channel]:
    """A montage comes before the file's own positions, and those before recognised names."""
    eeg = {c.name: (c, m) for c, m in zip(channels, meanings, strict=True) if c.type == "eeg"}
    if montage is None and any(channel.position for channel, _ in eeg.values()):
        return [c if c.type == "eeg" else replace(c, position=None) for c in channels]
    known = recognised_positions([m.electrode for _, m in eeg.values()]) if montage is None else {}
    found = {}
    for name, (channel, meaning) in eeg.items():
        keys = [meaning.electrode] if montage is None else [name, channel.label, meaning.electrode]
        keys += ["VREF", f"E{len(eeg)}"] if meaning.is_reference else []
        found[name] = next(filter(None, ((montage or known).get(k.casefold()) for k in keys)), None)
    missing = [name for name, position in found.items() if position is None]
    if montage is not None and missing:
        if len(missing) == len(found):
            raise SleeplakeError(
                f"The montage has none of the EEG channels ({listed(missing)}); it has "
                f"{listed(montage)}. Choose another, or rename the channels with names=."
            )
        warn(f"The montage has no position for {listed(missing)}.")
    return [replace(channel, position=found.get(channel.name)) for channel in channels]


def _in_head_frame(channels: list[Channel]) -> list[Channel]:
    moved = with_head_positions(channels)
    if moved != channels:
        note("The positions came in another frame, and were fitted to a standard head.")
    return moved


def _with_uncalibrated_marked(channels: list[Channel], units: Mapping[str, str]) -> list[Channel]:
    """A voltage of unknown scale is marked as bad, so that it is not measured as if in µV."""
    names = [c.name for c in channels if not c.calibrated and c.name not in units]
    if names:
        warn(
            f"The range or gain of {listed(names)} is empty or not a number, so the stored values "
            "are kept uncalibrated."
        )
    return [
        replace(c, bad=True) if c.name in names and c.type in TYPICAL_UV else c for c in channels
    ]


def _settled_types(
    channels: Sequence[Channel],
    meanings: Sequence[Label],
    rates: Sequence[float],
    overrides: Mapping[str, str],
) -> dict[str, str]:
    """Each channel's type by name, from drafts whose type is what their source states."""
    for kind in overrides.values():
        if kind.casefold() not in CHANNEL_TYPES:
            raise unknown("channel type", kind, CHANNEL_TYPES)
    chosen = {name: kind.casefold() for name, kind in overrides.items()}
    rest = [(c, m) for c, m in zip(channels, meanings, strict=True) if c.name not in chosen]
    has_scalp = any(meaning.type == "eeg" and meaning.electrode for meaning in meanings)
    tells_apart = any(channel.type in _SPECIFIC for channel in channels)
    kinds = {c.name: _type_of(c, m, has_scalp, tells_apart) for c, m in rest}
    _report_conflicts(rest, kinds)
    if has_scalp and not tells_apart:
        _report_strangers(rest, kinds)
    kinds |= _guessed([c for c, _ in rest if not kinds[c.name]], "eeg" in (kinds | chosen).values())
    rate_of = {channel.name: rate for channel, rate in zip(channels, rates, strict=True)}
    return _without_trends(kinds, rate_of) | chosen


def _type_of(channel: Channel, meaning: Label, has_scalp: bool, tells_apart: bool) -> str:
    """Empty if nothing shows it."""
    stated, shown = channel.type, meaning.type
    if stated in (*_SPECIFIC, "stim"):
        return stated
    if stated == "misc" and shown in ("", "eeg"):
        return "misc"
    if (
        stated == "eeg"
        and meaning.electrode in EYE_ELECTRODES
        and (channel.position or not has_scalp)
    ):
        return "eeg"
    if not shown and stated:
        if has_scalp and not tells_apart and _SPARE_INPUT.fullmatch(channel.label.strip()):
            return ""
        is_voltage = stated == "eeg" or voltage_unit(channel.unit) or not channel.unit
        shown = "eeg" if is_voltage else "misc"
    return "misc" if shown in TYPICAL_UV and is_other_quantity(channel.unit) else shown


def _report_conflicts(channels: Sequence[tuple[Channel, Label]], kinds: Mapping[str, str]) -> None:
    overruled, kept = defaultdict(list), defaultdict(list)
    for channel, meaning in channels:
        kind = kinds[channel.name]
        if channel.type in CHANNEL_TYPES and kind not in ("", channel.type):
            overruled[channel.type].append(f"{channel.name} is {kind}")
        elif kind == channel.type and meaning.type not in ("", kind):
            kept[kind].append(channel.name)
    for stated, changes in overruled.items():
        (warn if stated == "eeg" else note)(
            f"By their labels or units, some channels that the source calls {stated} are of "
            f"another type: {listed(changes)}. If that is wrong, give types=."
        )
    for stated, names in kept.items():
        note(
            f"The source calls {listed(names)} {stated}, which is kept although the labels "
            "suggest another type. If that is wrong, give types=."
        )


def _report_strangers(channels: Sequence[tuple[Channel, Label]], kinds: Mapping[str, str]) -> None:
    """A few odd labels among named electrodes may be other sensors."""
    eeg = [(channel, meaning) for channel, meaning in channels if kinds[channel.name] == "eeg"]
    strangers = [c.name for c, meaning in eeg if not meaning.type and not c.position]
    if 0 < len(strangers) < len(eeg) / 2:
        warn(f"The labels {listed(strangers)} show no type; eeg is assumed. Or give types=.")


def _guessed(untyped: Sequence[Channel], has_eeg: bool) -> dict[str, str]:
    guess = "misc" if has_eeg else "eeg"
    voltages = [channel.name for channel in untyped if voltage_unit(channel.unit)]
    if voltages:
        warn(f"The labels {listed(voltages)} show no type; {guess} is assumed. Or give types=.")
    return {channel.name: "misc" for channel in untyped} | dict.fromkeys(voltages, guess)


def _without_trends(kinds: dict[str, str], rates: Mapping[str, float]) -> dict[str, str]:
    """Recorders keep an electrode's offset or band power under its name, at a few hertz."""
    fast = {kind for name, kind in kinds.items() if rates[name] >= SLOWEST_WAVEFORM_HZ}
    slow = [
        name
        for name, kind in kinds.items()
        if kind in _WAVEFORMS and kind in fast and rates[name] < SLOWEST_WAVEFORM_HZ
    ]
    if slow:
        warn(
            f"{listed(slow)}: a rate under {SLOWEST_WAVEFORM_HZ:g} Hz is too slow for a waveform, "
            "so the type is misc. If that is wrong, give types=."
        )
    return kinds | dict.fromkeys(slow, "misc")
