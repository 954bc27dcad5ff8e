"""Full cleaning of simulated nights with planted faults: what is found, and what it costs.

python -m benchmarks.cleaning --channels 256 --hours 8 --sfreq 250
python -m benchmarks.cleaning --short 2000   # every option, on very many short spans
"""

import argparse
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import sleeplake as sl
from benchmarks.measure import COST_COLUMNS, hardware, measure_module, print_table, scratch
from sleeplake.simulate import Faults, SimulatedNight

RECIPE = """
[clean]
resample = "auto"
bandpass = "auto"
notch = "auto"
bad_channels = "auto"
bad_spans = "auto"
interpolate = "auto"
reference = "auto"
{more}

[psd]
"""
_ICA = 'ica = { exclude = ["ecg"] }'
_SHORT = "\n".join(f'{key} = "auto"' for key in ("muscle", "sweat", "pops", "interpolate_spans"))
# As in SleepEEGpy's study (Falach et al.).
_BAD_CHANNELS, _BAD_TIME = 0.14, 0.05
_MOVEMENT_S = 5.5
_GRID_S = 0.1


def faulty_night(
    seed: int, channels: int, hours: float, sfreq: int, heartbeat_uv: float, short: int = 0
) -> SimulatedNight:
    each = max(round(_BAD_CHANNELS * channels / 4), 1)
    faults = Faults(
        flat=each,
        noisy=each,
        uncorrelated=each,
        loose=each,
        movements=round(_BAD_TIME * hours * 3600 / _MOVEMENT_S),
        mains_hz=50 * (sfreq > 100),
        heartbeat_uv=heartbeat_uv,
        muscle=round(0.5 * short * hours),
        sweat=round(0.01 * short * hours),
        pops=round(0.49 * short * hours),
    )
    return SimulatedNight(seed=seed, channels=channels, hours=hours, sfreq=sfreq, faults=faults)


def detection(night: SimulatedNight, channels: pd.DataFrame, spans: pd.DataFrame) -> dict:
    """Each figure as a part and a whole. Clean time is counted on each good channel."""
    times = np.arange(0, night.n_samples / night.sfreq, _GRID_S)

    def covered(rows: pd.DataFrame) -> np.ndarray:
        mask = np.zeros(len(times), bool)
        for first, last in np.searchsorted(times, rows[["start_s", "end_s"]].to_numpy()):
            mask[first:last] = True
        return mask

    planted, found = night.bad_channels, set(channels.channel)
    good = {channel.name for channel in night.channels if channel.type == "eeg"}
    good -= set(planted.channel)
    moving, shared = covered(night.bad_spans), covered(spans[spans.channel == ""])
    caught = [shared[covered(night.bad_spans[i : i + 1])].mean() for i in night.bad_spans.index]
    lost = [(shared | covered(spans[spans.channel == name]))[~moving].sum() for name in good]
    loose = planted[planted.fault == "loose"]
    kept = set(channels.channel[~channels.whole_night])
    return {
        "bad channels found": (len(found & set(planted.channel)), len(planted)),
        "loose channels kept for a part": (len(kept & set(loose.channel)), len(loose)),
        "movements found (95% of each)": (sum(share >= 0.95 for share in caught), len(caught)),
        "good channels flagged": (len(found & good), len(good)),
        "clean seconds flagged": (np.mean(lost) * _GRID_S, (~moving).sum() * _GRID_S),
    }


def short_artefacts(night: SimulatedNight, channels: pd.DataFrame, spans: pd.DataFrame) -> dict:
    """Of those planted on channels that stay, how many have their middle in a bad span."""
    planted = night.artefacts
    planted = planted[~planted.channel.isin(channels.channel[channels.whole_night])]
    middles, found = (planted.start_s + planted.end_s) / 2, pd.Series(False, planted.index)
    for name, times in middles.groupby(planted.channel):
        starts, ends = spans[spans.channel.isin(["", name])][["start_s", "end_s"]].to_numpy().T
        found[times.index] = [((starts <= time) & (time < ends)).any() for time in times]
    return {f"{k} found": (one.sum(), len(one)) for k, one in found.groupby(planted.fault)}


def heartbeat(lake: sl.Lake, id: str, twin: SimulatedNight, *, seconds: float = 600) -> dict:
    """What the removal of components does, against the same night without the heart's leak.

    The heartbeat's power is that of the mean around the R peaks, with the twin's taken off.
    """
    prepared = lake._prepared(id, None)
    count = prepared.raw.sizes["channel"]
    samples = twin.read(0, min(round(seconds * twin.sfreq), twin.n_samples))[:count]
    raw = prepared.raw.isel(time=slice(samples.shape[1]))
    before, after, truth = (
        replace(prepared, raw=signal, ica=ica).signal().compute()
        for signal, ica in ((raw, None), (raw, prepared.ica), (raw.copy(data=samples), None))
    )
    sfreq = truth.attrs["sfreq"]
    peaks = twin.r_peaks[(twin.r_peaks > 1) & (twin.r_peaks < float(truth.time[-1]) - 1)]
    around = np.arange(round(-0.25 * sfreq), round(0.45 * sfreq))
    beats = np.round(peaks * sfreq).astype(int)[:, None] + around
    heart = [
        np.mean([np.nanmean(row[beats], axis=0) ** 2 for row in (signal - truth).to_numpy()])
        for signal in (after, before)
    ]
    sigma = np.stack([(sl.bandpass(s, 12, 15) ** 2).mean("time").values for s in (after, truth)])
    strongest = np.argsort(-sigma[1])[: max(count // 10, 1)]
    return {
        "heartbeat's power left, µV²": heart,
        "12-15 Hz power, strongest tenth of the channels": sigma[:, strongest].mean(axis=1),
        "12-15 Hz power, all channels": sigma.mean(axis=1),
        "12-15 Hz power, the channel that loses most": sigma[:, np.argmin(sigma[0] / sigma[1])],
    }


def _one_night(folder: Path, seed: int, options: argparse.Namespace) -> None:
    night = faulty_night(
        seed, options.channels, options.hours, options.sfreq, options.heartbeat, options.short
    )
    edf, hypnogram = night.write(folder / "night.edf")
    lake = sl.Lake(folder / "lake")
    lake.ingest(edf, hypnogram=hypnogram, id="night")
    edf.unlink()
    (folder / "recipe.toml").write_text(
        RECIPE.format(more=f"{_ICA}\n{_SHORT if options.short else ''}")
    )
    cost = measure_module("sleeplake", "run", lake.path, "--recipe", folder / "recipe.toml")
    print_table(
        (f"seed {seed}", *COST_COLUMNS), [("cleaning with ICA, and spectra", *cost.cells())]
    )
    channels, spans = lake.table("bad_channels"), lake.table("bad_spans")
    print(f"{len(spans):,} bad spans")
    if options.short:
        figures = short_artefacts(night, channels, spans)
    else:
        twin = faulty_night(seed, options.channels, options.hours, options.sfreq, 0)
        figures = detection(night, channels, spans) | heartbeat(lake, "night", twin)
    rows = [(name, f"{a:.4g}", f"{b:.5g}", f"{a / b:.2%}") for name, (a, b) in figures.items()]
    print_table(("", "", "of", "share"), rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--channels", type=int, default=256)
    parser.add_argument("--hours", type=float, default=8)
    parser.add_argument("--sfreq", type=int, default=250)
    parser.add_argument("--heartbeat", type=float, default=50, help="the R peak in µV")
    parser.add_argument("--short", type=int, default=0, help="muscle, sweat and pops an hour")
    parser.add_argument("--seeds", type=int, nargs="+", default=[0])
    options = parser.parse_args()
    print(hardware())
    warnings.simplefilter("ignore", sl.SleeplakeWarning)
    for seed in options.seeds:
        with scratch() as folder:
            _one_night(folder, seed, options)


if __name__ == "__main__":
    main()
