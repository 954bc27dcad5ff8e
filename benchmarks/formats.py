"""Ingest of simulated high-density MFF and BrainVision files, and of ten times a shorter one.

python -m benchmarks.formats --channels 257 --sfreq 1000 --minutes 6 60
"""

import argparse

from benchmarks.measure import COST_COLUMNS, hardware, measure_module, print_table, scratch
from tests.recordings.writers import write_brainvision, write_mff

WRITERS = {"EGI MFF": (write_mff, "mff"), "BrainVision": (write_brainvision, "vhdr")}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--channels", type=int, default=257)
    parser.add_argument("--sfreq", type=int, default=1000)
    parser.add_argument("--minutes", type=int, nargs="+", default=[6, 60])
    options = parser.parse_args()
    print(f"Simulated: {options.channels} channels at {options.sfreq} Hz\n{hardware()}")
    rows = []
    for name, (write, suffix) in WRITERS.items():
        for minutes in options.minutes:
            with scratch() as folder:
                path = folder / f"simulated.{suffix}"
                write(path, seconds=60 * minutes, n_channels=options.channels, sfreq=options.sfreq)
                cost = measure_module("sleeplake", "ingest", folder / "lake", path)
            rows.append((name, minutes, *cost.cells()))
    print_table(("", "minutes", *COST_COLUMNS), rows)


if __name__ == "__main__":
    main()
