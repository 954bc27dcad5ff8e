"""The manual's task pages, followed as written, give what their simulated nights hold."""

from pathlib import Path

import pandas as pd
import pytest

import sleeplake as sl
from sleeplake.simulate import SimulatedNight
from tests.examples import write_edf
from tests.manual.following import blocks, follow

pytestmark = pytest.mark.slow


@pytest.fixture
def followed(tmp_path, monkeypatch):
    """Follow a page in the working folder. It may give only the warnings that it announces."""
    monkeypatch.chdir(tmp_path)

    def run(page, warns=()):
        done = follow(page, tmp_path)
        assert done.returncode == 0, done.stderr
        given = [line for line in done.stderr.splitlines() if "warning:" in line.lower()]
        assert len(given) == len(warns), done.stderr
        assert all(words in line for words, line in zip(warns, given, strict=True))
        shown = next(text for language, text in blocks(page) if language == "text")
        assert f"{Path('raw/cohort.csv').read_text()}\n".startswith(shown)

    return run


def test_patients_have_fewer_spindles_at_the_front_only(followed):
    followed("compare-groups")
    test = pd.read_csv("result.csv", index_col="region")
    assert test.loc["frontal", ["a", "b", "n"]].tolist() == ["patient", "control", 8]
    assert test.estimate.round().to_dict() == {"frontal": -3, "parietal": 0}
    assert test.p_fdr["frontal"] < 0.05 < test.p_fdr["parietal"]


def test_the_drug_adds_spindles_and_people_are_counted(followed):
    followed("several-nights", warns=["p4: left out"])
    paired, model = (pd.read_csv(name).iloc[0] for name in ("paired.csv", "model.csv"))
    assert (paired.a, paired.n, model.a, model.n, model.converged) == ("drug", 4, "drug", 5, True)
    assert min(paired.difference, model.estimate) > 2
    assert max(paired.p, model.p) < 0.05


def test_tones_are_followed_by_a_trough_and_shams_are_not(followed):
    followed("cues")
    test = pd.read_csv("result.csv").iloc[0]
    assert (test.a, test.n) == ("tone", 4)
    assert test.ci_high < -40
    waves = sl.Lake("study").array("stimulus_waveform", analysis="cues")
    mean = waves.sel(stage="N2", channel="Fz").mean("recording").compute()
    assert mean.sel(label="tone").idxmin("lag") == pytest.approx(0.6, abs=0.05)
    assert abs(mean.sel(label="sham")).max() < 25
    assert Path("tone.png").exists()


def test_the_clinical_table_has_the_planted_indices(followed):
    followed("clinical-cohort")
    table = pd.read_csv("result.csv")
    assert table.tst_min.tolist() == [24, 24, 24]
    assert table.ahi_per_h.tolist() == pytest.approx([5, 15, 30])
    assert table.spo2_odi3_per_h.tolist() == pytest.approx([5, 15, 30], rel=0.01)
    assert (table.spindle_sigma_density_per_min_n2_central > 1).all()
    assert sl.Lake("study").table("sleep_stats").sol_min.tolist() == [1, 1, 1]
    assert Path("s2.pdf").exists()


def test_a_shared_and_a_repeated_study_have_the_same_numbers(followed):
    followed("share-and-repeat")
    first, again, shared = (pd.read_csv(f"{name}.csv") for name in ("first", "again", "shared"))
    assert (first.density_per_min > 1).all()
    pd.testing.assert_frame_equal(first, again)
    by_group = [one.set_index("group").density_per_min.to_dict() for one in (first, shared)]
    assert by_group[0] == by_group[1]
    assert not {"doe", "roe", "1961-04-02"} & set(shared.to_numpy().ravel())


def test_the_settings_for_a_rodent_keep_its_stages_apart(tmp_path):
    labels = (["W"] * 11 + ["NREM"] * 37 + ["REM"] * 9) * 3
    scored = sl.Hypnogram([label.replace("NREM", "N3") for label in labels], epoch=4)
    samples = SimulatedNight(channels=["Fz", "Pz"], sfreq=100, hypnogram=scored).read()
    edf = write_edf(tmp_path / "m.edf", {"Ch1": (samples[0], 100), "Ch2": (samples[1], 100)})
    scoring = tmp_path / "m.txt"
    scoring.write_text("\n".join(labels))
    lake = sl.Lake(tmp_path / "lake")
    options = {"hypnogram": scoring, "epoch": 4, "types": {"Ch1": "eeg", "Ch2": "eeg"}}
    with pytest.raises(sl.SleeplakeError, match=r"codes=\{'NREM': 'N2'\}"):
        lake.ingest(edf, **options)
    lake.ingest(edf, codes={"NREM": "N2"}, **options)
    lake.run({"sleep_stats": {}, "bandpower": {"epoch": 4}})

    assert lake.table("sleep_stats").n2_min[0] == pytest.approx(37 * 3 * 4 / 60)
    epochs = lake.table("bandpower_by_epoch").query("channel == 'Ch1' and band == 'delta'")
    assert epochs.sort_values("onset_s").stage.tolist() == [
        label.replace("NREM", "N2") for label in labels
    ]
