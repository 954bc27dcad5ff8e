import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from sleeplake.engine.reading import from_reader

VALUES = np.arange(5 * 100, dtype=np.float32).reshape(5, 100)


def lazy(reads):
    def read(start, stop):
        assert 0 <= start < stop <= 100
        reads.append((start, stop))
        return VALUES[:, start:stop]

    return from_reader(read, VALUES.shape, 32, f"values-{id(reads)}")


def test_a_short_stretch_is_read_alone():
    reads = []
    np.testing.assert_array_equal(lazy(reads)[:, 60:70], VALUES[:, 60:70])
    assert sorted(reads) == [(60, 64), (64, 70)]


def indices(size):
    place = st.integers(-size, size - 1)
    return st.slices(size) | place | st.lists(place, min_size=1, max_size=4)


@settings(max_examples=400)
@given(st.slices(100), st.data())
def test_any_selection_equals_numpys(stretch, data):
    ours, theirs = lazy([])[:, stretch], VALUES[:, stretch]
    for axis in data.draw(st.permutations([0, 1])):
        if axis < theirs.ndim and theirs.size:
            index = (slice(None),) * axis + (data.draw(indices(theirs.shape[axis])),)
            ours, theirs = ours[index], theirs[index]
    np.testing.assert_array_equal(ours.compute(scheduler="sync"), theirs, strict=True)
