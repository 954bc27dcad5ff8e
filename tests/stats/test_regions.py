import numpy as np
import pytest
import xarray as xr

import sleeplake as sl
from sleeplake.readers.recordings.positions import recognised_positions
from sleeplake.stats.regions import region_members

# The electrodes that stand for Fz, F3 and F4; C3 and C4; T7 and T8; Pz, P3 and P4; Oz, O1 and O2.
EQUIVALENTS = {
    128: ([11, 24, 124], [36, 104], [45, 108], [62, 52, 92], [75, 70, 83]),
    256: ([21, 36, 224], [59, 183], [69, 202], [101, 87, 153], [126, 116, 150]),
}


@pytest.mark.parametrize("size", EQUIVALENTS)
def test_a_nets_electrodes_lie_in_the_regions_of_their_10_20_equivalents(size):
    names = [f"E{number + 1}" for number in range(size)]
    placed = recognised_positions(names)
    members = region_members(None, names, np.array([placed[name.lower()] for name in names]).T)
    for inside, numbers in zip(members.values(), EQUIVALENTS[size], strict=True):
        assert {f"E{number}" for number in numbers} <= set(inside)
    cheek = "E127" if size == 128 else "E240"
    assert all(cheek not in inside for inside in members.values())


def values(channels):
    return xr.DataArray(np.arange(len(channels), dtype=float), {"channel": channels}, "channel")


def test_names_need_no_positions_and_missing_values_are_counted():
    given = values(["F3", "FZ", "F4", "T3", "M1"])
    means = sl.stats.by_region(given.where(given != 2))
    assert means.to_series().to_dict() == {"frontal": 0.5, "temporal": 3}
    assert means.n_in_region.values.tolist() == [2, 1]


def test_c3_of_a_lettered_cap_is_not_central():
    with pytest.raises(sl.SleeplakeError, match="None of the channels"):
        sl.stats.by_region(values(["A3", "A4", "A5", "B1", "B2", "C3"]))


def test_own_regions_say_what_is_absent():
    with pytest.warns(sl.SleeplakeWarning, match="without F5"):
        assert sl.stats.by_region(values(["F3", "F4"]), regions={"a": ["F4", "F5"]}).item() == 1
    for regions in ({"a": ["F9"]}, {"a": []}, {}, "front", "occipital"):
        with pytest.raises(sl.SleeplakeError, match="region"):
            sl.stats.by_region(values(["F3", "F4"]), regions=regions)
