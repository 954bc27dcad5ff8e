"""One night from several files. edfio writes the parts, and pyedflib reads them for comparison."""

import ast
import gzip
import pickle
import re
import tracemalloc
import warnings
from datetime import datetime, timedelta

import edfio
import numpy as np
import pyedflib
import pytest

import sleeplake as sl
from sleeplake.cli import main
from sleeplake.errors import SleeplakeError, SleeplakeWarning
from sleeplake.readers.recordings import likely_parts, read_recording
from tests.recordings.reading import physical, read_noting

NIGHT = datetime(2020, 3, 4, 23, 58)


def part(path, at=0, seconds=60, rates=None, *, top=500, unit="uV", notes=(), **header):
    """Simulated noise of 20 µV, `at` seconds into the night."""
    rng, scale = np.random.default_rng(list(path.name.encode())), {"mV": 1e-3}.get(unit, 1)
    signals = [
        edfio.EdfSignal(
            rng.normal(0, 20, seconds * rate) * scale,
            rate,
            label=label,
            physical_dimension=unit,
            physical_range=(-top * scale, top * scale),
        )
        for label, rate in (rates or {"C3": 100, "Chin": 200}).items()
    ]
    start = header.get("night", NIGHT) + timedelta(seconds=at)
    path.parent.mkdir(exist_ok=True)
    edfio.Edf(
        signals,
        patient=edfio.Patient(code=header.get("person", "X")),
        recording=edfio.Recording(startdate=start.date()),
        starttime=start.time(),
        annotations=[edfio.EdfAnnotation(*one) for one in notes],
    ).write(path)
    return path


def microvolts(path, label):
    with pyedflib.EdfReader(str(path)) as file:
        index = file.getSignalLabels().index(label)
        return file.readSignal(index) * {"mV": 1e3}.get(file.getPhysicalDimension(index), 1)


def expected(parts, label, rate, seconds):
    out = np.full(seconds * rate, np.nan)
    for path, at in parts.items():
        values = microvolts(path, label)
        out[at * rate : at * rate + len(values)] = values
    return out


def stages(*names):
    return [(30 * index, 30, f"Sleep stage {name}") for index, name in enumerate(names)]


@pytest.fixture
def lake(tmp_path):
    return sl.Lake(tmp_path / "lake")


@pytest.mark.filterwarnings("ignore:.*no stage for 2 epochs")
@pytest.mark.parametrize("last", [{}, {"top": 3000}, {"top": 800, "unit": "mV"}])
def test_parts_keep_their_values_gaps_stages_and_events(tmp_path, lake, last):
    parts = {
        part(tmp_path / "z.edf", 0, notes=stages("W", "N1")): 0,
        part(tmp_path / "y.edf", 60, notes=[*stages("N2", "N2"), (7.5, 4, "Arousal")]): 60,
        part(
            tmp_path / "x.edf", 180, rates={"Chin": 200, "C3": 100}, notes=stages("N3", "R"), **last
        ): 180,
    }
    first, second, third = parts
    lake.ingest([third, first, second], id="s01", join=True)
    for label, rate in (("C3", 100), ("Chin", 200)):
        stored = lake.open("s01", channels=[label]).values[0]
        np.testing.assert_allclose(stored, expected(parts, label, rate, 240), atol=1e-4)
    codes = [sl.Stage(code).name for code in lake.hypnogram("s01").stages]
    assert codes == ["W", "N1", "N2", "N2", "UNSCORED", "UNSCORED", "N3", "REM"]
    events = lake.table("scored_events")
    assert events[["start_s", "end_s"]].values.tolist() == [[67.5, 71.5]]
    assert lake.table("recordings").start_time.item() == NIGHT
    again = lake.ingest([second, third, first], id="s01", join=True)
    assert again.status.tolist() == ["unchanged"]
    with pytest.raises(SleeplakeError, match="already taken"):
        lake.ingest([first, second], id="s01", join=True)


def test_two_patients_are_pointed_out(tmp_path, lake):
    parts = [part(tmp_path / "a.edf", person="P01"), part(tmp_path / "b.edf", 90, person="P02")]
    with pytest.warns(SleeplakeWarning, match="name different patients") as caught:
        lake.ingest(parts, id="s01", join=True)
    assert "P01" not in str(caught[0].message)


@pytest.mark.filterwarnings("ignore:.*how long its last stage")
@pytest.mark.parametrize("is_joined", [True, False])
def test_a_stage_without_a_duration_stops_at_a_pause(tmp_path, lake, is_joined):
    """The first 100 s end within an epoch, and the recording goes on at 240 s."""
    early = [(0, None, "Sleep stage W"), (30, None, "Sleep stage N2")]
    late = [(0, "Sleep stage N3"), (60, "Sleep stage R")]
    if is_joined:
        second = part(tmp_path / "b.edf", 240, 90, notes=[(at, None, text) for at, text in late])
        source = [part(tmp_path / "a.edf", 0, 100, notes=early), second]
    else:
        notes = [*early, *((240 + at, None, text) for at, text in late)]
        source = part(tmp_path / "a.edf", 0, 190, notes=notes)
        content = source.read_bytes().replace(b"EDF+C", b"EDF+D")
        for at in reversed(range(100, 190)):
            content = content.replace(b"+%d\x14\x14" % at, b"+%d\x14\x14" % (at + 140))
        source.write_bytes(content)
    lake.ingest(source, id="s01", join=is_joined)
    assert lake.hypnogram("s01").stages.tolist() == [0, 2, 2, *[-2] * 5, 3, 3, 4]


@pytest.mark.slow
def test_a_cluster_joins_plain_and_gzipped_parts(tmp_path, lake, monkeypatch):
    from distributed import Client

    parts = {part(tmp_path / "a.edf"): 0, part(tmp_path / "b.edf", 90, top=900): 90}
    (tmp_path / "b.edf.gz").write_bytes(gzip.compress((tmp_path / "b.edf").read_bytes()))
    (tmp_path / "s.csv").write_text("id,path\n" + "".join(f"{n},a.edf;b.edf.gz\n" for n in "xyz"))
    with Client(n_workers=1, host="127.0.0.1", dashboard_address=None) as client:
        monkeypatch.chdir(tmp_path)  # the worker stays in another folder
        lake.ingest("s.csv", scheduler=client.scheduler.address)
    for id in "xyz":
        stored = lake.open(id, channels=["C3"]).values[0]
        np.testing.assert_allclose(stored, expected(parts, "C3", 100, 150), atol=1e-4)


def test_integers_stay_where_the_gains_agree_and_any_piece_can_be_read(tmp_path):
    source = read_recording((part(tmp_path / "a.edf"), part(tmp_path / "b.edf", 75)))
    group = pickle.loads(pickle.dumps(source.groups[0]))
    assert (group.dtype, group.gaps) == ("int16", ((6000, 7500),))
    whole = group.read(0, group.n_samples)
    for start, stop in np.sort(np.random.default_rng(0).integers(0, 13500, (30, 2))):
        np.testing.assert_array_equal(group.read(start, stop), whole[:, start:stop])


def test_stages_of_a_part_that_starts_off_the_grid_keep_their_times(tmp_path, lake):
    first = part(tmp_path / "a.edf", 0, 90, notes=stages("W", "N1", "N2"))
    second = part(tmp_path / "b.edf", 157, 90, notes=stages("N3", "R", "W"))
    with warnings.catch_warnings(action="ignore", category=SleeplakeWarning):
        lake.ingest([first, second], id="s01", join=True)
    stage = lake.open("s01").stage.values
    middles = [sl.Stage(stage[100 * second]).name for second in (15, 45, 75, 120, 172, 202, 232)]
    assert middles == ["W", "N1", "N2", "UNSCORED", "N3", "REM", "W"]


@pytest.mark.filterwarnings("ignore:.*how long its last stage")
def test_a_stage_without_a_duration_ends_with_its_part(tmp_path, lake):
    first = part(tmp_path / "a.edf", 0, 90, notes=[(0, None, "W"), (30, None, "N2")])
    second = part(tmp_path / "b.edf", 150, notes=[(0, None, "N3"), (30, None, "R")])
    lake.ingest([first, second], id="s01", join=True)
    codes = [sl.Stage(code).name for code in lake.hypnogram("s01").stages]
    assert codes == ["W", "N2", "N2", "UNSCORED", "UNSCORED", "N3", "REM"]


def test_a_hypnogram_is_for_the_whole_night(tmp_path, lake):
    parts = [part(tmp_path / "p1_1.edf"), part(tmp_path / "p1_2.edf", 60)]
    (tmp_path / "p1.txt").write_text("W\nN1\nN2\nREM\n")
    with pytest.warns(SleeplakeWarning, match=r"scoring in p1\.txt lies beside"):
        lake.ingest(parts, join=True)
    assert lake.ingest(parts, join=True, hypnogram=tmp_path / "p1.txt").status[0] == "updated"
    assert lake.hypnogram("p1").stages.tolist() == [0, 1, 2, 4]


def test_a_file_for_each_channel(tmp_path, lake):
    rates, folder = {"EEG L": 128, "EEG R": 128, "Chin": 64}, tmp_path / "night1"
    for top, (label, rate) in enumerate(rates.items(), 5):
        part(folder / f"{label}.edf", rates={label: rate}, top=100 * top, notes=[(3, 5, "Arousal")])
    lake.ingest(folder, join=True)
    for label in rates:
        stored = lake.open("night1", channels=[label]).values[0]
        np.testing.assert_allclose(stored, microvolts(folder / f"{label}.edf", label), atol=1e-4)
    assert lake.open("night1").shape == (2, 60 * 128)
    assert len(lake.table("scored_events")) == 1


def test_channel_files_of_other_spans_are_placed_by_their_starts(tmp_path, lake):
    files = {"C3": {}, "C4": {}, "Chin": {}}
    for label, rate, at, seconds in [
        ("C3", 100, 0, 30),
        ("C3", 100, 40, 20),
        ("C4", 100, 10, 35),
        ("Chin", 50, 0, 20),
    ]:
        files[label][part(tmp_path / "n" / f"{label}_{at}.edf", at, seconds, {label: rate})] = at
    with pytest.warns(SleeplakeWarning, match="run from (10 to 45|0 to 20) s"):
        lake.ingest(tmp_path / "n", join=True)
    for label, rate in (("C3", 100), ("C4", 100), ("Chin", 50)):
        stored = lake.open("n", channels=[label]).values[0]
        np.testing.assert_allclose(stored, expected(files[label], label, rate, 60), atol=1e-4)


@pytest.mark.parametrize(
    ("second", "message"),
    [
        ({"at": 45}, r"a\.edf and b\.edf overlap by 15 s"),
        ({"at": 0}, "both start at 2020-03-04 23:58:00"),
        ({"at": 60, "rates": {"C3": 100, "O1": 100}}, "only a.edf has Chin, and only b.edf has O1"),
        ({"at": 60, "rates": {"O1": 100}}, "differ in their channels"),
        ({"at": 60, "rates": {"C3": 128, "Chin": 200}}, "C3 has 100 Hz .* in a.edf, and 128 Hz"),
        ({"at": 60, "unit": "%"}, "a voltage in a.edf, and 100 Hz with the unit '%'"),
        ({"at": 3 * 86_400}, "limit is 48 hours"),
    ],
)
def test_files_that_make_no_night_are_refused(tmp_path, lake, second, message):
    with pytest.raises(SleeplakeError, match=message):
        lake.ingest([part(tmp_path / "a.edf"), part(tmp_path / "b.edf", **second)], join=True)


def test_clocks_that_are_anonymised_missing_or_far_apart(tmp_path):
    late = part(tmp_path / "a.edf", night=datetime(1985, 1, 1, 23, 59))
    early = part(tmp_path / "b.edf", night=datetime(1985, 1, 1, 0, 0))
    source, notes = read_noting((early, late))
    assert (source.start, source.duration) == (datetime(1985, 1, 1, 23, 59), 120)
    assert "taken to follow those of the evening" in notes
    with pytest.raises(SleeplakeError, match="is given twice"):
        read_recording((late, late))
    early.write_bytes(early.read_bytes().replace(b"00.00.00", b"xx.xx.xx", 1))
    with pytest.raises(SleeplakeError, match=r"no start time in b\.edf"):
        read_noting((late, early))
    _, notes = read_noting((part(tmp_path / "c.edf"), part(tmp_path / "d.edf", 86_400)))
    assert "24.0 hours apart" in notes


def test_a_sheet_and_the_command_join_and_a_semicolon_in_a_name_stays(tmp_path, lake):
    first, second = part(tmp_path / "p1_1.edf"), part(tmp_path / "p1_2.edf", 60)
    part(tmp_path / "a;b.edf", 120), part(tmp_path / "p2[001].edf")
    rows = [
        "path,id",
        "p1_2.edf; p1_1.edf,",
        "a;b.edf,odd",
        "a;b.edf;p1_2.edf,mixed",
        "p2[001].edf,",
    ]
    (tmp_path / "sheet.csv").write_text("\n".join(rows))
    lake.ingest(tmp_path / "sheet.csv")
    assert (
        main(["ingest", str(tmp_path / "lake"), str(first), str(second), "--join", "--id", "c"])
        == 0
    )
    durations = lake.table("recordings").set_index("recording").duration_s.to_dict()
    assert durations == {"p1": 120, "odd": 60, "mixed": 120, "p2(001)": 60, "c": 120}


def test_a_folder_warns_with_a_call_that_works(tmp_path, lake):
    for index in range(3):
        part(tmp_path / "raw" / f"p02[00{index + 1}].edf", 60 * index)
    with pytest.warns(SleeplakeWarning, match="look like parts of one night") as caught:
        assert lake.ingest(tmp_path / "raw").recording[0] == "p02(001)"
    paths, id = re.search(r"ingest\((.*), id='(.*)', join=True\)", str(caught[0].message)).groups()
    lake.ingest(ast.literal_eval(paths), id=id, join=True)
    assert lake.table("recordings", recordings="p02").duration_s.item() == 180


ANONYMOUS = {"night": datetime(1985, 1, 1)}
C3, C4 = {"rates": {"C3": 10}}, {"rates": {"C4": 10}}


@pytest.mark.parametrize(
    ("files", "nights"),
    [
        ({"s1": {}, "s1_2": {"at": 600}, "s2": {}}, [["s1", "s1_2"]]),
        (
            {"s1_1": {}, "s1_2": {"at": 60}, "s2_1": {}, "s2_2": {"at": 60}},
            [["s1_1", "s1_2"], ["s2_1", "s2_2"]],
        ),
        ({"23-58-00": {}, "23-59-00": {"at": 60}}, [["23-58-00", "23-59-00"]]),
        ({"a": {"person": "P7"}, "b": {"person": "P7", "at": 900}}, [["a", "b"]]),
        ({"C3": C3, "C4": C4}, [["C3", "C4"]]),
        ({"s1_eeg": C3, "s1_more": C4, "s2_eeg": C3}, [["s1_eeg", "s1_more"]]),
        ({"s1": {}, "s2": {}}, []),
        ({"s1": C3, "s2": C4}, []),
        ({"left": C3, "right": C4}, []),
        ({"sub_01": {}, "sub_02": {"at": 900}}, []),
        ({"s1": {}, "s2": {}, "s3": {"at": 60}}, []),
        ({"s1_1": {"person": "P7"}, "s1_2": {"person": "P8", "at": 60}}, []),
        ({"s1_1": {}, "s1_2": {"at": 86_400}}, []),
        ({"s1_1": ANONYMOUS, "s1_2": ANONYMOUS}, []),
        ({"C3": C3 | ANONYMOUS, "C4": C4 | ANONYMOUS}, []),
    ],
)
def test_which_files_look_like_parts(tmp_path, files, nights):
    paths = [part(tmp_path / f"{name}.edf", **options) for name, options in files.items()]
    assert [[path.stem for path in night] for night in likely_parts(paths)] == nights


def test_a_real_night_cut_into_parts_equals_the_whole(data, tmp_path):
    whole = data / "sleep/ucddb/ucddb018.edf"
    edf = edfio.read_edf(whole)
    paths = []
    for index, (start, stop) in enumerate([(0, 3600), (3600, 11_110), (11_110, edf.duration)]):
        piece = edf.copy()
        piece.slice_between_seconds(start, stop)
        paths.append(tmp_path / f"night1_{index}.edf")
        piece.write(paths[-1])
    assert likely_parts(paths) == [paths]
    (joined,), (one,) = read_noting(tuple(paths[::-1]))[0].groups, read_noting(whole)[0].groups
    assert (joined.channels, joined.gaps, joined.dtype) == (one.channels, (), one.dtype)
    np.testing.assert_array_equal(joined.read(0, joined.n_samples), one.read(0, one.n_samples))


@pytest.mark.parametrize("members", [1, 7])
def test_any_piece_of_a_gzipped_edf_equals_the_plain_one(tmp_path, members):
    plain = part(tmp_path / "s.edf", 0, 600, {"C3": 2000, "Chin": 100}, notes=[(500, 3, "Arousal")])
    pieces = np.array_split(np.frombuffer(plain.read_bytes(), "u1"), members)
    (packed := tmp_path / "s.EDF.GZ").write_bytes(b"".join(gzip.compress(p, 1) for p in pieces))
    source, reference = read_recording(packed), read_recording(plain)
    assert source.annotations == reference.annotations
    np.testing.assert_allclose(physical(source)["C3"], microvolts(plain, "C3"), atol=1e-6)
    for ours, theirs in zip(source.groups, reference.groups, strict=True):
        for span in np.sort(np.random.default_rng(0).integers(0, ours.n_samples, (5, 2))):
            np.testing.assert_array_equal(ours.read(*span), theirs.read(*span))


def test_a_damaged_gzip_is_reported(tmp_path):
    packed, path = gzip.compress(part(tmp_path / "s.edf").read_bytes()), tmp_path / "s.edf.gz"
    path.write_bytes(packed[: len(packed) // 2])
    source, notes = read_noting(path)
    assert "cut short" in notes
    assert 25 < source.duration < 31
    path.write_bytes(packed[:-8] + bytes(8))
    with pytest.raises(SleeplakeError, match="cannot be unpacked"):
        read_recording(path)


def test_zeros_after_the_last_record_are_left_out_and_never_held(tmp_path):
    plain, packed = part(tmp_path / "s.edf"), tmp_path / "s.edf.gz"
    packed.write_bytes(gzip.compress(plain.read_bytes()) + gzip.compress(bytes(2**24), 1) * 12)
    tracemalloc.start()
    source, notes = read_noting(packed)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert f"{12 * 2**24} zero bytes" in notes
    assert peak < 40e6
    np.testing.assert_allclose(physical(source)["C3"], microvolts(plain, "C3"), atol=1e-6)
