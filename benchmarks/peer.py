"""The benchmark recipe in MNE and YASA, with the night in memory.

python -m benchmarks.peer OUT NIGHT.edf...

Each night's hypnogram is the .txt beside it, with a label for each 30 s.
"""

import argparse
import tomllib
from pathlib import Path
from typing import Any

import mne
import numpy as np
import yasa
from numpy.typing import NDArray

RECIPE = tomllib.loads(Path(__file__).with_name("benchmark.toml").read_text())
_CODES = {"W": 0, "N1": 1, "N2": 2, "N3": 3, "REM": 4}
_NOT_EEG = ["LOC", "ROC", "Chin", "ECG"]


def analyse(edf: Path, out: Path) -> None:
    """Save ``spindles.parquet``, ``slow_waves.parquet`` and ``psd.npz`` in `out`."""
    raw = mne.io.read_raw_edf(edf, exclude=_NOT_EEG, preload=True)
    raw.filter(*RECIPE["clean"]["bandpass"])
    raw.set_eeg_reference(RECIPE["clean"]["reference"])
    data, sfreq = raw.get_data(units="uV"), raw.info["sfreq"]
    names = ["Cz" if name == "VREF" else name for name in raw.ch_names]
    del raw
    epochs = [_CODES[label] for label in edf.with_suffix(".txt").read_text().split()]
    stages = np.repeat(epochs, round(30 * sfreq))
    stages = np.pad(stages, (0, data.shape[1] - len(stages)), constant_values=-2)

    out.mkdir(parents=True, exist_ok=True)
    np.savez(out / "psd.npz", channel=names, **_spectra(data, sfreq, stages))
    for table, detect in (("spindles", yasa.spindles_detect), ("slow_waves", yasa.sw_detect)):
        include = [_CODES[stage] for stage in RECIPE[table]["stages"]]
        found = detect(data, sfreq, names, hypno=stages, include=include)
        if found is not None:
            found.summary().to_parquet(out / f"{table}.parquet")
        # The result holds a filtered copy of the night, which the next step should not pay for.
        del found


def _spectra(data: NDArray[Any], sfreq: float, stages: NDArray[Any]) -> dict[str, Any]:
    """Welch's method on each unbroken run, then each stage's mean, weighted by length."""
    size = round(RECIPE["psd"]["window"] * sfreq)
    overlap = int(RECIPE["psd"]["overlap"] * size)
    edges = np.flatnonzero(np.diff(stages)) + 1
    runs = list(zip([0, *edges], [*edges, len(stages)], strict=True))
    spectra: dict[str, Any] = {"frequency": np.fft.rfftfreq(size, 1 / sfreq)}
    for label, code in _CODES.items():
        pieces = [data[:, a:b] for a, b in runs if stages[a] == code and b - a >= size]
        powers = [
            mne.time_frequency.psd_array_welch(
                piece, sfreq, n_fft=size, n_overlap=overlap, window="hamming"
            )[0]
            for piece in pieces
        ]
        if powers:
            spectra[label] = np.average(powers, axis=0, weights=[p.shape[1] for p in pieces])
    return spectra


def main() -> None:
    parser = argparse.ArgumentParser(description="The benchmark recipe in MNE and YASA.")
    parser.add_argument("out", type=Path, help="gets a folder for each night")
    parser.add_argument("nights", type=Path, nargs="+")
    options = parser.parse_args()
    mne.set_log_level("error")
    for edf in options.nights:
        analyse(edf, options.out / edf.stem)


if __name__ == "__main__":
    main()
