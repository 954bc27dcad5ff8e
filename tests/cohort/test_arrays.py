import numpy as np
import pytest
import xarray as xr

import sleeplake as sl
from tests.cohort.lakes import MadeUpLake, net
from tests.examples import write_night


def store(lake, id, channels=("Fz", "Cz"), stages=("N2",), step=0.25, top=10, **meta):
    """A spectrum that is linear in frequency, and tells its channel and stage."""
    frequency = np.arange(0, top + 1e-9, step)
    base = 1000 * np.array([sl.Stage[s] for s in stages])[:, None] + 100 * np.arange(len(channels))
    coords = {"stage": list(stages), "channel": list(channels), "frequency": frequency}
    coords["seconds"] = (("stage", "channel"), np.full(base.shape, 60.0))
    lake.add(id, channels, **meta)
    power = (("stage", "channel", "frequency"), base[..., None] + frequency)
    lake.write_array("psd", id, xr.Dataset({"psd": power}, coords))


@pytest.fixture
def lake(tmp_path):
    return MadeUpLake(tmp_path)


def test_channels_and_stages_line_up_lazily(lake, no_compute):
    store(lake, "a", ["Pz", "Oz"], ["REM", "N2"], group="x", stage="first")
    store(lake, "b", ["Fz", "Cz", "Pz"], ["W", "N2"], group="x")
    with no_compute():
        power = lake.psd()
        mean = sl.stats.group_mean(power, by="group")
        sl.stats.by_region(power)
    assert power.dims == ("recording", "stage", "channel", "frequency")
    assert power.channel.values.tolist() == ["Fz", "Cz", "Pz", "Oz"]
    assert power.stage.values.tolist() == ["W", "N2", "REM"]
    assert power.recording_stage.values[0] == "first"
    assert (np.diff(power.y) < 0).all()
    cell = {"stage": "N2", "frequency": 2}
    expected = [[np.nan, np.nan, 2002, 2102], [2002, 2102, 2202, np.nan]]
    np.testing.assert_array_equal(power.sel(cell), expected)
    np.testing.assert_array_equal(power.seconds.sel(stage="N2"), 60 * np.isfinite(expected))
    np.testing.assert_array_equal(mean.sel(cell), [[2002, 2102, 2102, 2102]])
    np.testing.assert_array_equal(mean.n.sel(cell), [[1, 1, 2, 1]])


def test_other_rates_keep_the_shared_frequencies_and_say_what_is_interpolated(lake):
    store(lake, "a", step=0.25, top=20)
    store(lake, "b", step=0.2498, top=10)
    with pytest.warns(sl.SleeplakeWarning) as caught:
        power = lake.psd()
    assert [str(w.message)[:15] for w in caught] == ["Only 0 to 9.75 ", "b: interpolated"]
    np.testing.assert_allclose(power[:, 0, 0], [2000 + np.arange(40) / 4] * 2)


def test_one_name_on_two_nets_is_two_channels(lake):
    store(lake, "small", [*net(128), "Cz"])
    store(lake, "large", [*net(256), "Cz"])
    with pytest.warns(sl.SleeplakeWarning, match="E1@256 and E1@128"):
        n = lake.psd().isel(stage=0, frequency=0).count("recording").to_series()
    assert n[["E1@128", "E1@256", "E200", "Cz"]].tolist() == [1, 1, 1, 2]
    assert lake.psd(recordings="small").channel.values.tolist() == [*net(128), "Cz"]


def test_nights_of_other_lengths_are_padded_and_several_variables_make_a_dataset(lake):
    for id, size in (("a", 2), ("b", 4)):
        lake.add(id)
        time = 30.0 * np.arange(size)
        variables = {"power": ("time", time + 1), "count": ("time", np.ones(size, int))}
        stage = ("time", np.full(size, 2, np.int8))
        lake.write_array("map", id, xr.Dataset(variables, {"time": time, "stage": stage}))
    short = lake.array("map").sel(recording="a")
    np.testing.assert_array_equal(short.power, [1, 31, np.nan, np.nan])
    assert short["count"].values.tolist() == [1, 1, 0, 0]
    assert short.stage.values.tolist() == [2, 2, sl.Stage.UNSCORED, sl.Stage.UNSCORED]


def test_maps_whose_scale_follows_the_rate_are_not_mixed_silently(lake):
    for id, sfreq in (("a", 100), ("b", 250), ("c", 100)):
        lake.add(id)
        power = ("lag", [sfreq, 2.0 * sfreq], {"sfreq": sfreq})
        lake.write_array("map", id, xr.Dataset({"map": power}, {"lag": [0.0, 0.5]}))
    assert lake.array("map", recordings=["a", "c"]).attrs["sfreq"] == 100
    with pytest.warns(sl.SleeplakeWarning, match="100, 250 Hz"):
        maps = lake.array("map")
    np.testing.assert_array_equal(maps / maps.sfreq, [[1, 2]] * 3)


def test_absent_skipped_and_stale_spectra_warn(lake):
    store(lake, "a")
    lake.add("absent")
    lake.add("skipped")
    lake.write_array("psd", "skipped", None, skipped="no EEG")
    for id, message in (("absent", "covers only 1 of 2"), ("skipped", "skipped: no EEG")):
        with pytest.warns(sl.SleeplakeWarning, match=message):
            assert lake.psd(recordings=["a", id]).recording.values.tolist() == ["a"]
    lake.results.declare({"spindles": {"stages": ["N2"]}})
    with pytest.warns(sl.SleeplakeWarning, match="stale for a"):
        lake.psd(recordings="a")
    made = lake.provenance("psd")
    assert made.stale["a"] == "spindles.stages changed"
    assert made.skipped["skipped"] == "no EEG"
    with pytest.raises(sl.SleeplakeError, match="Did you mean 'psd'"):
        lake.array("pds")


def test_the_stored_spectra_are_those_of_each_signal(tmp_path):
    lake = sl.Lake(tmp_path / "lake")
    for id, channels, sfreq in (("a", ["Fz", "Cz"], 100), ("b", ["Pz", "Fz"], 128)):
        edf, hypnogram = write_night(tmp_path, id, channels=channels, sfreq=sfreq)
        lake.ingest(edf, hypnogram=hypnogram)
    lake.run({"name": "default", "psd": {"fmax": 40}})
    for id in "ab":
        own = sl.psd(lake.open(id), fmax=40)
        np.testing.assert_allclose(
            lake.psd().sel(recording=id, channel=own.channel.values), own, rtol=1e-5
        )
