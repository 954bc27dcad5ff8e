"""What a reader of stored events has to be told, from the options that they were made with."""

from collections.abc import Collection, Mapping
from typing import Any

LANDMARKS, HILBERT = "landmarks", "hilbert"
"""The methods of ``[cooccurrence]``."""

RELATIVE_METHODS = ("staresina", "ngo", "ngo_sleeptrip")
"""Named here, so that a query need not load the detectors."""

_COUPLING_TABLES = ("cooccurrence", "cooccurrence_summary", "spindle_phases")
_COUNTING_TABLES = ("slow_wave_summary", "slow_wave_summary_by_cycle", "slow_wave_extent_summary")
TABLES = (*_COUPLING_TABLES, *_COUNTING_TABLES)
_COUNTS = {"count", "density_per_min"}
_ABOVE_SLOW_WAVES_HZ = 4.5
_READING_ONLY_SIGMA = ("moelle", "moelle_warby")


def caveat(table: str, columns: Collection[str], parameters: Mapping[str, Any]) -> str | None:
    """Why these columns of a result can give a false finding, with the remedy."""
    if table in _COUPLING_TABLES and parameters.get("cooccurrence"):
        return false_coupling(parameters["spindles"], parameters["cooccurrence"])
    if table in _COUNTING_TABLES and _COUNTS & set(columns) and parameters.get("slow_waves"):
        return fixed_density(parameters["slow_waves"])
    return None


def false_coupling(spindles: Mapping[str, Any], cooccurrence: Mapping[str, Any]) -> str | None:
    """From the options of the two steps. Those of earlier releases lack some."""
    method = spindles.get("method", "yasa")
    is_blind = method in _READING_ONLY_SIGMA or (
        method != "wavelet" and spindles["freq_broad"][0] >= _ABOVE_SLOW_WAVES_HZ
    )
    remedy = (
        "Use method = 'contrast' in [spindles] and method = 'hilbert' in [cooccurrence], as the "
        "recipe 'recommended' now does."
    )
    if not (is_blind and spindles.get("peak") == "sigma"):
        return (
            f"This coupling can be false. With these options of the method {method!r}, the slow "
            f"wave beneath a spindle affects whether it is found or where its peak lies. {remedy}"
        )
    if cooccurrence.get("method", LANDMARKS) == LANDMARKS:
        return (
            "This coupling depends on the slow waves' limits. Only the spindles that peak inside a "
            f"detected wave have a phase. {remedy}"
        )
    return None


def fixed_density(slow_waves: Mapping[str, Any]) -> str | None:
    """From the options of ``[slow_waves]``."""
    method = slow_waves.get("method", "yasa")
    if method not in RELATIVE_METHODS:
        return None
    return (
        f"The density of slow waves is fixed by the method. {method!r} keeps about the same share "
        "of every channel's waves, however small they are. To compare people or channels, use "
        "their size, or method = 'carrier' in [slow_waves]."
    )
