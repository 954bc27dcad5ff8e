"""Draw docs/dashboard.png from a simulated night: ``python docs/make_dashboard.py``."""

import io
import tempfile
from pathlib import Path

from PIL import Image

import sleeplake as sl
from sleeplake.simulate import Faults, SimulatedNight

PICTURE = Path(__file__).with_name("dashboard.png")
FAULTS = Faults(flat=1, noisy=1, uncorrelated=1, loose=1, movements=12)
RECIPE = {
    "clean": dict.fromkeys(
        ["bandpass", "bad_channels", "bad_spans", "interpolate", "reference"], "auto"
    ),
    "psd": {},
    "overview": {},
}


def main() -> None:
    night = SimulatedNight(seed=1, channels=64, hours=6, sfreq=100, faults=FAULTS)
    picture = io.BytesIO()
    with tempfile.TemporaryDirectory() as folder:
        edf, hypnogram = night.write(Path(folder, "s01.edf"))
        lake = sl.Lake(Path(folder, "lake"))
        lake.ingest(edf, hypnogram=hypnogram)
        lake.run({"name": "default"} | RECIPE)
        sl.plot.dashboard(lake, "s01").savefig(picture, format="png", dpi=120)
    # A palette keeps the file small.
    colours = Image.open(picture).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
    colours.save(PICTURE, optimize=True)


if __name__ == "__main__":
    main()
