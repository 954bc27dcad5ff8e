"""What no method here removes, measured by altering real nights, and whether it is warned of.

python -m benchmarks.limits
"""

import argparse
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import edfio
import numpy as np
from numpy.typing import NDArray
from scipy import signal

import sleeplake as sl
from benchmarks.experts import DATA
from benchmarks.measure import print_table, scratch

NIGHTS = {"UCD night": ("ucddb/ucddb018", -1), "Prerau example": ("dynamo/segment", 1)}
"""Each one's files, and the sign that turns it upright."""
_CLEAN = {"bandpass": "auto", "bad_spans": "auto"}


class Night(NamedTuple):
    samples: NDArray[np.float64]
    sfreq: float
    hypnogram: sl.Hypnogram
    prefiltering: str = ""

    @classmethod
    def read(cls, data: Path, name: str) -> "Night":
        stem, sign = NIGHTS[name]
        (eeg,) = edfio.read_edf(data / f"sleep/{stem}.edf").signals
        stages = np.loadtxt(data / f"sleep/{stem}.txt", dtype=int)
        return cls(sign * eeg.data, eeg.sampling_frequency, sl.Hypnogram(stages))

    def highpassed(self, hertz: float) -> "Night":
        """Through a first-order causal filter, as in an amplifier, which the header states."""
        taps = signal.butter(1, hertz, "high", fs=self.sfreq)
        filtered = signal.lfilter(*taps, self.samples)
        return self._replace(samples=filtered, prefiltering=f"HP:{hertz}Hz")

    def noisy(self, density: float) -> "Night":
        """With white noise of so many µV²/Hz."""
        spread = np.sqrt(density * self.sfreq / 2)
        noise = np.random.default_rng(0).normal(0, spread, len(self.samples))
        return self._replace(samples=self.samples + noise)

    def scaled(self, gain: float) -> "Night":
        return self._replace(samples=gain * self.samples)

    def ingest(self, lake: sl.Lake, id: str, *, scored: bool = True) -> None:
        file = Path(lake.path).with_name(f"{id}.edf")
        header = {"label": "C3-M2", "physical_dimension": "uV", "prefiltering": self.prefiltering}
        edfio.Edf([edfio.EdfSignal(self.samples, self.sfreq, **header)]).write(file)  # type: ignore[arg-type]
        lake.ingest(file, hypnogram=self.hypnogram if scored else None)


@contextmanager
def _warned(words: str) -> Iterator[Callable[[], str]]:
    with warnings.catch_warnings(record=True, action="always") as said:
        yield lambda: ", warned" if any(words in str(one.message) for one in said) else ""


def highpasses(night: Night, lake: sl.Lake) -> Iterator[tuple[str, str]]:
    measures = {
        "N3 delta power": ("bandpower", "absolute_uv2", {"band": "delta"}),
        "N3 slow waves a minute (YASA's limits)": ("slow_wave_summary", "density_per_min", {}),
        "N3 slow-wave size (Staresina's limits)": ("slow_wave_summary", "ptp_uv", {}),
    }
    edges = {f"hp{hertz:g}": hertz for hertz in (0.1, 0.3, 0.5)}
    night.ingest(lake, "plain")
    for id, hertz in edges.items():
        night.highpassed(hertz).ingest(lake, id)
    for method in ("yasa", "staresina"):
        lake.run(
            {"name": method, "clean": _CLEAN, "bandpower": {}, "slow_waves": {"method": method}}
        )
    for title, (table, column, band) in measures.items():
        chosen = {"stage": "N3", "analysis": "staresina" if "Staresina" in title else "yasa"} | band
        for id, hertz in edges.items():
            with _warned("different high-pass") as warned:
                both = lake.measure(table, column, recordings=["plain", id], **chosen)  # type: ignore[arg-type]
            change = (both.sel(recording=id) / both.sel(recording="plain")).item() - 1
            yield f"{title}, high-pass at {hertz} Hz", f"{change:+.0%}{warned()}"


def noise_floors(night: Night, lake: sl.Lake) -> Iterator[tuple[str, str]]:
    for density in (0, 0.03, 0.1, 0.3, 1):
        night.noisy(density).ingest(lake, id := f"noise{density}")
        with _warned("noise floor") as warned:
            lake.run({"clean": _CLEAN, "psd": {}, "parameterize": {}}, recordings=id)
        exponent = lake.measure("spectral_fits", "aperiodic_exponent", stage="N3", recordings=id)
        yield f"N3 exponent, {density} µV²/Hz of noise added", f"{exponent.item():.2f}{warned()}"


def gains(night: Night, lake: sl.Lake) -> Iterator[tuple[str, str]]:
    yield "N3 minutes, as a person scored them", f"{night.hypnogram.minutes()['N3']:g}"
    for gain in (1, 0.7, 0.5):
        night.scaled(gain).ingest(lake, id := f"gain{gain}", scored=False)
        with _warned("The EEG is small") as warned:
            lake.run({"staging": {}}, recordings=id)
        minutes = lake.hypnogram(id).minutes()["N3"]
        yield f"N3 minutes by YASA, gain × {gain}", f"{minutes:g}{warned()}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=DATA)
    data = parser.parse_args().data
    warnings.simplefilter("ignore", sl.SleeplakeWarning)
    rows: dict[str, list[str]] = {}
    for name in NIGHTS:
        for measure in (highpasses, noise_floors, gains):
            with scratch() as folder:
                for title, cell in measure(Night.read(data, name), sl.Lake(folder / "lake")):
                    rows.setdefault(title, []).append(cell)
    print_table(["", *NIGHTS], [(title, *cells) for title, cells in rows.items()])


if __name__ == "__main__":
    main()
