"""Staging with YASA's classifier, and the check of a supplied hypnogram."""

import subprocess
import sys
from dataclasses import replace

import mne
import numpy as np
import pytest

import sleeplake as sl
from sleeplake.analyses.staging import epochs, gssc_model
from sleeplake.analyses.staging.fit import hypnogram_fit
from sleeplake.analyses.staging.yasa_features import epoch_features
from sleeplake.errors import collected_notes

pytestmark = pytest.mark.filterwarnings("ignore:Trying to unpickle")


@pytest.fixture(scope="module")
def staged_ucd(ucd):
    return sl.auto_stage(ucd)


@pytest.mark.slow
def test_the_real_night_is_staged_as_by_yasa(staged_ucd, ucd_raw, technologist):
    import yasa

    theirs = yasa.SleepStaging(ucd_raw, ucd_raw.ch_names[0]).predict().as_int().to_numpy()
    ours = staged_ucd
    assert np.mean(ours.stages == theirs) >= 0.99
    assert sl.agreement(technologist, ours).kappa == pytest.approx(0.81, abs=0.01)
    wrong = ours.stages != technologist.stages
    assert wrong[ours.uncertain].mean() > 4 * wrong[~ours.uncertain].mean()


def test_three_channels_in_pieces_give_yasas_probabilities(psg, monkeypatch):
    import yasa

    psg = sl.resample(psg, 100).compute()
    rows = [psg.loc["C4"].data - psg.loc["M1"].data, psg.loc["LOC"].data, psg.loc["Chin"].data]
    info = mne.create_info(["a", "b", "c"], 100, ["eeg", "eog", "emg"])
    raw = mne.io.RawArray(1e-6 * np.array(rows, float), info, verbose="error")
    theirs = yasa.SleepStaging(raw, "a", eog_name="b", emg_name="c").predict().proba
    monkeypatch.setattr(epochs, "_MOST_EPOCHS", 11)
    ours = sl.auto_stage(psg)
    assert [ours.report[kind] for kind in ("eeg", "eog", "emg")] == ["C4-M1", "LOC", "Chin"]
    np.testing.assert_allclose(
        ours.probabilities, theirs[["WAKE", "N1", "N2", "N3", "REM"]], atol=0.02
    )


def test_each_feature_is_yasas(ucd_raw):
    import yasa

    raw = ucd_raw.copy().crop(3000, 6600, include_tmax=False).resample(100, verbose="error")
    theirs = yasa.SleepStaging(raw, raw.ch_names[0]).get_features().filter(regex="^eeg_(?!.*norm)")
    ours = epoch_features(1e6 * raw.get_data()[0]).add_prefix("eeg_")
    assert set(ours) == set(theirs)
    # The filter makes the first and the last sample zero, so their signs are rounding errors.
    crossings = (ours.pop("eeg_nzc") - theirs.pop("eeg_nzc").to_numpy()).abs().to_numpy()
    assert not crossings[1:-1].any()
    assert crossings.max() <= 1
    np.testing.assert_allclose(ours[theirs.columns], theirs, rtol=2e-7)


@pytest.mark.slow
def test_staging_imports_no_yasa_and_prints_nothing():
    program = (
        "import sys, numpy as np, sleeplake as sl;"
        "from sleeplake.engine.signal import make_signal;"
        "noise = np.random.default_rng(0).normal(0, 20, (1, 128 * 300));"
        "sl.auto_stage(make_signal(noise, 128, ['C4']), eeg='C4');"
        "print(*{'yasa', 'antropy', 'seaborn', 'matplotlib'} & set(sys.modules), end='')"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == ""


def test_gaps_are_unscored_and_spoil_nothing(ucd, staged_ucd):
    broken = ucd.copy()
    broken[:, 3840 * 20 + 5] = np.nan
    broken[:, 3840 * 355 : 3840 * 365] = 7
    staged = sl.auto_stage(broken)
    assert np.flatnonzero(staged.stages < 0).tolist() == [20, *range(355, 365)]
    assert np.isnan(staged.probabilities[20]).all()
    assert sl.agreement(staged_ucd, staged).accuracy >= 0.99


def test_a_selection_keeps_its_time(psg):
    staged = sl.auto_stage(psg.sel(time=slice(100, 500)), eog=False, emg=False)
    assert (staged.offset, len(staged)) == (100, 13)


def test_an_epoch_without_eog_is_staged_from_the_rest(psg):
    without = sl.auto_stage(psg, eog=False)
    psg.loc["LOC"][: 3840 * 5] = np.nan
    np.testing.assert_allclose(sl.auto_stage(psg).probabilities[:5], without.probabilities[:5])


def test_the_consensus_of_yasa_alone_averages_channels(psg, monkeypatch):
    monkeypatch.setattr(gssc_model, "is_installed", lambda: False)
    with pytest.warns(sl.SleeplakeWarning, match="YASA alone"):
        both = sl.auto_stage(psg, method="consensus")
    each = [sl.auto_stage(psg, eeg=name).probabilities for name in ("c4-m1", "C3-M2")]
    np.testing.assert_allclose(both.probabilities, np.mean(each, axis=0), atol=1e-6)
    for start in (lambda: sl.auto_stage(psg, method="gssc"), lambda: sl.LiveStager(sfreq=100)):
        with pytest.raises(sl.SleeplakeError, match=r"pip install 'sleeplake\[gssc\]'"):
            start()


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (None, {"method": "yas"}, "Did you mean 'yasa'"),
        (None, {"eeg": "C4-M9"}, "Unknown channel"),
        (None, {"eeg": 3}, "Give a channel"),
        (None, {"eeg": False}, "EOG alone"),
        (None, {"review_below": 60}, "from 0 to 1"),
        (lambda x: x.sel(time=slice(0, 200)), {}, "at least 300 s"),
        (lambda x: x.sel(channel=["Chin"]), {}, "no good EEG"),
        (lambda x: x * 1e-6, {}, "in µV"),
        (lambda x: x * 1e3, {}, "look bad"),
    ],
)
def test_refusals(psg, change, options, message):
    with pytest.raises(sl.SleeplakeError, match=message):
        sl.auto_stage(change(psg) if change else psg, **options)


@pytest.mark.parametrize("seconds", [0, 120, -180, 3600])
def test_a_shift_is_found(ucd, technologist, seconds):
    fit = hypnogram_fit(epochs.EpochReader(ucd), replace(technologist, offset=seconds))
    assert (fit.verdict, fit.best_shift_s) == ("shifted" if seconds else "ok", -seconds)


def test_another_night_and_wrong_codes_are_found(ucd, technologist, data):
    reader = epochs.EpochReader(ucd)
    with collected_notes():
        other = sl.read_hypnogram(next(data.glob("hypnograms/sleep_edf/ST7011*")))
    assert hypnogram_fit(reader, other).verdict == "poor"
    swapped = sl.Hypnogram(np.array([0, 1, 2, 4, 3])[technologist.stages])
    assert hypnogram_fit(reader, swapped).verdict == "miscoded"
    assert hypnogram_fit(reader, sl.Hypnogram(["N2"] * 800)) is None
