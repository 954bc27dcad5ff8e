"""The options of ``[clean]``, checked, and with "auto" settled for one recording."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from numbers import Real
from typing import Any

from sleeplake.analyses.cleaning.ica import BODY_BANDS_HZ, METHODS, IcaOptions
from sleeplake.analyses.cleaning.short_artefacts import (
    MUSCLE_LOWEST_HZ,
    NO_MUSCLE,
    SPANS_INTERPOLATED,
    USUAL_LIMITS,
    Limits,
)
from sleeplake.engine.signal import Signal
from sleeplake.errors import SleeplakeError, listed, unknown
from sleeplake.model.options import is_on, number, positive, with_defaults
from sleeplake.operations.reference_choice import AUTO
from sleeplake.prepared.options import SignalOptions

_FILTERS = ("resample", "bandpass", "notch")
_REPAIRS = ("bad_channels", "bad_spans", "interpolate", "reference", "ica")
_SHORT_KEYS = ("muscle", "sweat", "pops")
DEFAULTS = dict.fromkeys(["channels", *_FILTERS, *_REPAIRS, *_SHORT_KEYS, "interpolate_spans"])
DEFAULTS["leave_out"] = None
SPAN_DEFAULTS = {"peak_to_peak": None, "flat": 0.5}


@dataclass(frozen=True)
class CleaningPlan:
    """What to look for in a night, and what is then done to its signal."""

    signal: SignalOptions
    bad_channels: dict[str, Any] | None
    bad_spans: dict[str, Any] | None
    short: Limits | None
    ica: IcaOptions | None
    exclude: list[int | str]
    automatic: tuple[str, ...]
    """The keys that were set to "auto"."""

    @classmethod
    def of(cls, view: Signal, options: Mapping[str, Any]) -> "CleaningPlan":
        return cls(
            SignalOptions.of(view, options),
            _channel_options(options["bad_channels"]),
            None if options["bad_spans"] == "file" else _span_options(options["bad_spans"]),
            _short_limits(view, options),
            *_ica(options["ica"]),
            tuple(key for key, value in options.items() if value == AUTO),
        )

    def choices(self, mains: float | None) -> list[str]:
        """Say what "auto" came to, in words that alike recordings share and so show once."""
        signal = self.signal
        low, high = signal.band
        notch = "no notch (no mains hum found)"
        if mains and signal.notches(mains):
            notch = f"a notch at {mains:g} Hz"
        elif mains:
            notch = f"no notch (the mains, {mains:g} Hz, lies outside the band)"
        words = {
            "resample": f"a rate of {signal.sfreq:g} Hz",
            "bandpass": f"a band of {low}-{high:g} Hz" if high else f"a high-pass at {low} Hz only",
            "notch": notch,
            "interpolate": "interpolation" if signal.interpolate else "no interpolation",
            "interpolate_spans": SPANS_INTERPOLATED if signal.interpolate_spans else "",
            "muscle": "" if self.short and self.short.muscle else NO_MUSCLE,
            "reference": "the average reference" if signal.reference else "the recorded reference",
        }
        return [text for key, text in words.items() if text and key in self.automatic]


def reads_hypnogram(options: Mapping[str, Any]) -> bool:
    """Whether any automatic decision is asked for, since those look at the night's sleep."""
    spans = options.get("bad_spans")
    is_judged = is_on(options.get("bad_channels")) or (is_on(spans) and spans != "file")
    return is_judged or is_on(options.get("sweat")) or options.get("notch") == AUTO


def _section(key: str, value: Any, defaults: Mapping[str, Any], forms: str) -> Any:
    if not is_on(value):
        return None
    if value is not True and value != AUTO and not isinstance(value, Mapping):
        raise SleeplakeError(
            f"clean.{key} is {value!r}. Give {forms}, false, or a table of {listed(defaults)}."
        )
    return with_defaults(f"clean.{key}", value if isinstance(value, Mapping) else {}, defaults)


def _whole(name: str, value: Any, least: int, most: int = 2**31 - 1) -> int:
    if not number(name, value, least=least, most=most).is_integer():
        raise SleeplakeError(f"{name} is {value!r}, but must be a whole number.")
    return int(value)


def _channel_options(value: Any) -> dict[str, Any] | None:
    if isinstance(value, list):
        raise SleeplakeError(
            "clean.bad_channels takes no names, since they differ between recordings. "
            "Give 'auto' or false, and name channels with Lake.mark."
        )
    given = _section("bad_channels", value, {"windows": 40, "seed": 0}, "'auto'")
    return given and {
        "windows": _whole("clean.bad_channels.windows", given["windows"], 1),
        "seed": _whole("clean.bad_channels.seed", given["seed"], 0),
    }


def _span_options(value: Any) -> dict[str, Any] | None:
    given = _section("bad_spans", value, SPAN_DEFAULTS, "'auto', 'file'")
    if given is None:
        return None
    limit = given["peak_to_peak"]
    return {
        # Below 1, it is in volts, as MNE has it.
        "peak_to_peak": None
        if limit in (None, AUTO)
        else number("clean.bad_spans.peak_to_peak, in µV,", limit, least=1),
        "flat": number("clean.bad_spans.flat", given["flat"], least=0),
    }


def _short_limits(view: Signal, options: Mapping[str, Any]) -> Limits | None:
    limits = {key: _short_limit(key, options[key]) for key in _SHORT_KEYS}
    if limits["muscle"] and view.sfreq < MUSCLE_LOWEST_HZ:
        if options["muscle"] != AUTO:
            raise SleeplakeError(
                f"clean.muscle needs a rate of at least {MUSCLE_LOWEST_HZ:g} Hz, and the EEG has "
                f"{view.sfreq:g} Hz. Set it to 'auto', which passes over such recordings."
            )
        limits["muscle"] = None
    return Limits(**limits) if any(limits.values()) else None


def _short_limit(key: str, value: Any) -> float | None:
    if not is_on(value):
        return None
    if value is True or value == AUTO:
        return float(getattr(USUAL_LIMITS, key))
    what = "times the usual power" if key == "muscle" else "in µV"
    if not isinstance(value, Real):
        raise SleeplakeError(f"clean.{key} is {value!r}. Give 'auto', false, or a limit ({what}).")
    return number(f"clean.{key} ({what})", value, least=1.5)


def _ica(value: Any) -> tuple[IcaOptions | None, list[int | str]]:
    if isinstance(value, str) and value != AUTO:
        value = {"method": value}
    given = _section("ica", value, asdict(IcaOptions()) | {"exclude": []}, "true, a method")
    if given is None:
        return None, []
    if (method := str(given["method"]).lower()) not in METHODS:
        raise unknown("ICA method", given["method"], METHODS)
    count = _whole("clean.ica.n_components", given["n_components"], 3)
    highpass = positive("clean.ica.highpass", given["highpass"])
    named = given["exclude"] if isinstance(given["exclude"], list) else [given["exclude"]]
    exclude: list[int | str] = []
    for one in named:
        if isinstance(one, str) and one.lower() not in BODY_BANDS_HZ:
            raise unknown("kind of component in clean.ica.exclude:", one, BODY_BANDS_HZ)
        is_kind = isinstance(one, str)
        exclude.append(one.lower() if is_kind else _whole("clean.ica.exclude", one, 0, count - 1))
    return IcaOptions(method, count, highpass, _whole("clean.ica.seed", given["seed"], 0)), exclude
