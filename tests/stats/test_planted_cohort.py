"""From simulated EDF files to the answer, through ingest, detection and the summaries."""

import pytest

import sleeplake as sl
from sleeplake.simulate import SimulatedNight

CHANNELS = ["Fp1", "Fp2", "F3", "Fz", "F4", "Cz", "P3", "Pz", "P4"]


@pytest.mark.slow
def test_fewer_frontal_spindles_are_found_at_the_front_and_not_at_the_back(tmp_path):
    lake = sl.Lake(tmp_path / "lake")
    for seed in range(12):
        group, scale = ("older", 0.15) if seed % 2 else ("young", 1.5)
        signals = {"channels": CHANNELS, "sfreq": 100, "eog": False, "emg": False, "ecg": False}
        night = SimulatedNight(seed=seed, hypnogram=["N2"] * 40, frontal_spindles=scale, **signals)
        edf, hypnogram = night.write(tmp_path / f"s{seed}.edf")
        lake.ingest(edf, hypnogram=hypnogram, meta={"group": group})
    lake.run({"name": "default", "spindles": {"stages": ["N2"]}})

    density = lake.measure("spindle_summary", "density_per_min", stage="N2")
    regions = sl.stats.independent(sl.stats.by_region(density), by="group").set_index("region")
    assert regions.difference["frontal"] < 0
    assert regions.p_fdr["frontal"] < 0.05 < regions.p["parietal"]
    table = sl.stats.independent(density, by="group", clusters=True, permutations=300)
    found = set(table.channel[table.p_cluster < 0.05])
    assert {"F3", "Fz", "F4"} <= found
    assert not found & {"P3", "Pz", "P4"}
