"""Our encoding and decoding of shards give what Zarr's own does."""

from dataclasses import replace

import numpy as np
import pytest
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st

from sleeplake.model.channel import Channel
from sleeplake.readers.recordings.source import SignalGroup
from sleeplake.store.location import DamagedError, Location
from sleeplake.store.manifest import StoredGroup
from sleeplake.store.opening import SignalReader
from sleeplake.store.shards import decoded_chunks, encoded_shard
from sleeplake.store.signals import copy_shard, create_arrays

CHANNELS = [Channel(f"E{i}", f"E{i}", "eeg", gain=0.1 * (i + 1), offset=i / 3) for i in range(19)]
SIZE = 1100


def samples(dtype):
    values = np.random.default_rng(0).normal(0, 1000, (len(CHANNELS), SIZE)).astype(dtype)
    values[8:16, 128:256] = values[:, 1024:] = 0  # Zarr can leave out a chunk or shard of zeros
    values[:, 500] = 7 * np.arange(len(CHANNELS))
    return values


def write(folder, dtype):
    """Three shards of 3 × 4 chunks, with a short last row and column."""
    values = samples(dtype)
    source = SignalGroup(tuple(CHANNELS), 100, SIZE, dtype, lambda a, b: values[:, a:b])
    stored = StoredGroup("g", 100, SIZE, dtype, [c.name for c in CHANNELS], [], 512, [8, 128])
    place = Location.of(folder, None)
    create_arrays(place, stored, CHANNELS)
    files = [copy_shard(source, stored, i, place)[1][stored.shard_file(i)] for i in range(3)]
    return place, stored, [file["size"] for file in files]


@pytest.fixture(scope="module", params=["int16", "int32", "float32"])
def written(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("shards")
    return write(folder, request.param), zarr.open_array(folder / "g/signal", mode="r")[:]


@settings(max_examples=100)
@given(
    st.lists(st.integers(0, 18), min_size=1, unique=True) | st.just(list(range(2, 19))),
    st.integers(0, SIZE + 20),
    st.integers(1, SIZE),
)
def test_any_channels_and_stretch_equal_zarrs(written, rows, start, length):
    group, values = written
    chosen = [CHANNELS[i] for i in rows]
    expected = np.full((len(rows), 3 * SIZE), np.nan, np.float32)
    expected[:, :SIZE] = [values[i].astype(float) * CHANNELS[i].gain + i / 3 for i in rows]
    ours = SignalReader(*group, chosen)(start, start + length)
    np.testing.assert_array_equal(ours, expected[:, start : start + length])


def test_a_flipped_bit_anywhere_in_a_shard_is_an_error(tmp_path):
    read = SignalReader(*write(tmp_path, "int16"), CHANNELS)
    file = tmp_path / "g/signal/c/0/1"
    whole = file.read_bytes()
    for place in [*range(0, len(whole), 199), len(whole) - 1]:
        file.write_bytes(whole[:place] + bytes([whole[place] ^ 1]) + whole[place + 1 :])
        with pytest.raises(DamagedError, match=r"checksum.*verify"):
            read(0, SIZE)


@pytest.mark.parametrize("dtype", ["int16", "int32", "float32"])
def test_zarr_reads_the_samples_that_were_written(tmp_path, dtype):
    write(tmp_path, dtype)
    np.testing.assert_array_equal(zarr.open_array(tmp_path / "g/signal")[:], samples(dtype))


def test_compiled_code_gives_the_very_values_of_numpy(written, monkeypatch):
    # These offsets cancel some products, where a fused multiply-add would leave a remainder.
    chosen = [replace(c, offset=-c.gain * 7 * i) for i, c in enumerate(CHANNELS)][::-2]
    read = SignalReader(*written[0], chosen)
    expected = read(37, SIZE + 5)
    monkeypatch.setattr("sleeplake.store.opening._WORTH_COMPILED_CODE", 0)
    np.testing.assert_array_equal(read(37, SIZE + 5), expected)


@pytest.mark.parametrize("dtype", ["int16", "int32"])
@pytest.mark.parametrize("shape", [(7, 2**16), (16, 2**15), (5, 50_000)])
@pytest.mark.parametrize("is_compressible", [True, False])
def test_a_few_lines_of_a_large_chunk(tmp_path, dtype, shape, is_compressible):
    low, high = (-300, 300) if is_compressible else (np.iinfo(dtype).min, np.iinfo(dtype).max)
    values = np.random.default_rng(0).integers(low, high, shape, dtype)
    content = b"".join(encoded_shard(values, shape[1], list(shape)))
    (file := Location.of(tmp_path, None) / "shard").write(content, durable=False)
    for first, last in [(0, 1), (0, 4), (3, 4), (2, shape[0]), (shape[0] - 1, shape[0])]:
        chunk, wanted = np.zeros_like(values), np.ones((1, 1), bool)
        list(decoded_chunks(file, len(content), wanted, chunk, {0: range(first, last)}))
        np.testing.assert_array_equal(chunk[first:last], values[first:last])
        if is_compressible and last == 1:
            assert not chunk[-1].any()
