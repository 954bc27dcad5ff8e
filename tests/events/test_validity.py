"""Real nights, altered in known ways, from the file to the tables of the recipe recommended."""

from dataclasses import replace

import mne
import numpy as np
import pytest
from scipy.signal import hilbert

import sleeplake as sl
from benchmarks import alterations as alter
from benchmarks import validity
from sleeplake.errors import collected_notes
from tests.events.recordings import eog

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::sleeplake.errors.SleeplakeWarning"),
]
RECOMMENDED = validity.built_in("recommended")


def only(*steps, recipe=RECOMMENDED):
    return {key: recipe[key] for key in ("name", *steps)}


@pytest.fixture(scope="module")
def nights(data):
    return {night.name: night for night in alter.real_nights(data)}


@pytest.fixture(scope="module")
def lake(nights, tmp_path_factory):
    lake = sl.Lake(tmp_path_factory.mktemp("validity") / "lake")
    for id, version in validity.altered(nights["dynamo"], tries=0, draws=6):
        version.ingest(lake, id)
    nights["ucd"].ingest(lake, "ucd-same-0")
    recipe = only("clean", "spindles", "slow_waves", "cooccurrence")
    validity.run(lake, recipe)
    validity.add_fewer_spindles(lake, [nights["dynamo"]], recipe)
    return lake


def rolled_summary(night, folder, recipe, count, change=lambda night, rng: night):
    """Each try is a channel."""
    rng, lake = np.random.default_rng(0), sl.Lake(folder)
    tries = [change(alter.without_coupling(night, rng), rng).samples[0] for _ in range(count)]
    replace(night, samples=np.array(tries), channels=[f"try{i}" for i in range(count)]).ingest(
        lake, "rolled"
    )
    validity.run(lake, recipe | {"clean": {"bandpass": "auto"}})
    return lake.table("cooccurrence_summary").query("stage != 'N1'").groupby("stage")


@pytest.mark.parametrize("change", [lambda night, rng: night, alter.with_dropped_samples])
def test_no_coupling_is_found_where_there_is_none(nights, tmp_path, change):
    recipe = only("spindles", "cooccurrence")
    for _, tries in rolled_summary(nights["dynamo"], tmp_path / "lake", recipe, 60, change):
        for test in ("strength", "overlap"):
            assert (tries[f"{test}_p"] < 0.05).mean() <= 0.1
            assert abs(tries[f"{test}_z"].mean()) < 0.5
        assert abs(tries["phase_consistency"].mean()) < 0.005


def test_the_same_tries_do_show_the_false_coupling_of_the_first_form(nights, tmp_path):
    steps = "spindles", "slow_waves", "cooccurrence"
    recipe = only(*steps, recipe=validity.built_in("recommended-1"))
    tries = rolled_summary(nights["ucd"], tmp_path / "lake", recipe, 8).get_group("N2")
    assert (tries["strength_p"] < 0.05).mean() > 0.2
    assert tries["overlap_z"].mean() < -1


def test_true_coupling_is_found_near_the_positive_peak(lake):
    real = lake.sql("from cooccurrence_summary where recording like '%same%' and stage != 'N1'")
    assert len(real) == 4
    assert (real["strength_p"] < 0.01).all()
    assert (real["phase_mean_rad"].abs() < np.pi / 2).all()


def test_every_spindle_has_the_hilbert_phase(lake):
    id = "dynamo-same-0"
    spindles, phases = (lake.table(name, recordings=id) for name in ("spindles", "spindle_phases"))
    samples = lake.cleaned(id).values[0].astype(float)
    slow = mne.filter.filter_data(np.nan_to_num(samples), 100, 0.3, 1.5, None, "auto", 0.2, 0.2)
    expected = hilbert(slow)[(spindles["peak_s"] * 100).round().astype(int)]
    turns = np.angle(np.exp(1j * phases["phase_rad"]) / expected)
    assert phases["phase_rad"].notna().all()
    assert np.percentile(np.abs(turns), 90) < 0.02
    np.testing.assert_allclose(np.median(phases["slow_amplitude_uv"] / abs(expected)), 1, 0.01)
    for row in (
        lake.table("cooccurrence_summary", recordings=id).query("stage != 'N1'").itertuples()
    ):
        own = phases.loc[phases["stage"] == row.stage, "phase_rad"].to_numpy(float)
        cosines = np.cos(own[:, None] - own)[np.triu_indices(len(own), 1)]
        assert row.n_phases == len(own)
        assert row.phase_consistency == pytest.approx(cosines.mean(), abs=1e-5)


def test_too_few_phases_give_no_value(lake):
    rows = lake.table("cooccurrence_summary").query("clean_min > 0")
    is_few = rows["n_phases"] < 10
    assert (is_few & (rows["n_phases"] > 0)).any()
    for column in rows.filter(regex="^(phase|strength)_"):
        assert rows[column].isna().equals(is_few), column


@pytest.mark.parametrize(
    "change",
    [change for change in validity.CHANGES if np.isfinite(change.limits[0])],
    ids=lambda change: f"{change.alteration} {change.events}",
)
def test_densities_change_only_as_they_should(lake, change):
    found = validity.changes(lake, "recommended", change)
    assert (
        change.limits[0] <= np.average(found["change"], weights=found["count"]) <= change.limits[1]
    )


def test_fewer_spindles_show_and_noise_has_almost_none(lake):
    fewer = validity.changes(lake, "recommended", validity.Change("", "fewer60", "spindles"))
    assert (fewer["change"] < -40).all()
    noise = lake.sql("from spindle_summary where recording like '%noise%' and stage = 'N2'")
    assert (noise["density_per_min"] < 0.5).all()


def test_the_other_method_of_coupling_adds_up_and_leaves_no_phases_behind(nights, tmp_path):
    lake = sl.Lake(tmp_path / "lake")
    alter.with_dropped_samples(nights["dynamo"], np.random.default_rng(0)).ingest(lake, "gaps")
    recipe = only("spindles", "slow_waves", "cooccurrence")
    lake.run(recipe)
    with collected_notes() as notes:
        lake.run(recipe | {"cooccurrence": {}})
    assert not any("has changed" in note for note in notes)
    with pytest.raises(sl.SleeplakeError, match="has no 'spindle_phases'"):
        lake.table("spindle_phases")
    parts = lake.table("cooccurrence_summary")[["density_per_min", "uncoupled_density_per_min"]]
    whole = lake.table("spindle_summary").query("stage != 'N1'")["density_per_min"]
    np.testing.assert_allclose(parts.sum(axis=1), whole)
    assert lake.verify().empty


def test_trains_that_gaps_cut_are_warned_of(lake):
    notes = lake.provenance("spindles")["notes"]
    warned = notes.index[notes.map(lambda texts: any("trains" in text for text in texts))]
    assert set(warned.str.split("-").str[1]) == {"spans", "nan"}


def test_less_n3_leaves_the_waves_of_coupling_in_n2(lake):
    rows = lake.table("cooccurrence_summary").query("stage == 'N2'").set_index("recording")
    waves = rows["n_slow_waves"]
    assert waves["dynamo-less_n3-0"] == pytest.approx(waves["dynamo-same-0"], rel=0.03)


def test_slow_waves_are_frontal_and_follow_delta_power(data, tmp_path):
    lake = sl.Lake(tmp_path / "lake")
    for folder in ("nrem30", "ucd_n3"):
        for night in alter.nights_in(data / "sleep" / folder):
            night.ingest(lake, f"{night.name}-same-0")
    validity.run(lake, only("clean", "slow_waves", "bandpower"))
    assert [row for row in validity.people_rows(lake, "recommended") if not row.passes] == []


def test_missing_time_leaves_the_density_of_eye_movements(data, tmp_path):
    lake, rng = sl.Lake(tmp_path / "lake"), np.random.default_rng(0)
    info = mne.create_info(["LOC", "ROC"], 256, "eog")
    for i in range(9):
        samples = eog(data)
        if i:
            samples[:, rng.integers(2560) :: 2560] = np.nan
        raw = mne.io.RawArray(samples * 1e-6, info, verbose="error")
        lake.ingest(raw, id=f"try{i}", hypnogram=sl.Hypnogram(["REM"] * 28))
    validity.run(lake, only("rems"))
    whole, *others = lake.table("rem_summary")["density_per_min"]
    assert np.mean(others) == pytest.approx(whole, rel=0.05)
