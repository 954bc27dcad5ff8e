"""BIDS derivatives: what they hold, where their onsets lie, and how other programs read them."""

import json
import os
import shutil
import subprocess
import sys
import warnings
from datetime import datetime

import edfio
import mne
import numpy as np
import pandas as pd
import pytest

import sleeplake as sl
from sleeplake import catalog
from sleeplake.cli import main
from sleeplake.errors import collected_notes
from sleeplake.export.bids_names import Identity, night_entities
from sleeplake.query.bids_night import BidsNight
from sleeplake.recipes.registry import own_steps
from sleeplake.simulate import SimulatedNight
from sleeplake.store.recording import load_recording
from tests.examples import SHORT_NIGHT, snapshot

RECIPE = {
    "clean": {"bad_channels": "auto", "bad_spans": "auto"},
    "sleep_stats": {},
    "spindles": {},
    "event_rates": {},
}
AWKWARD = ["=1+1", "a\tb", "two\nlines", '"quoted', "n/a", "Müller"]
NOTE = "Mrs Doe asked for water"
FIRST = "sub-s01/eeg/sub-s01_task-sleep_desc-"


def read(path):
    return pd.read_csv(path, sep="\t", na_values="n/a", keep_default_na=False)


def export(lake, path, **options):
    """Export, and return the warnings as one text."""
    with collected_notes() as notes:
        lake.export_bids(path, **options)
    return "\n".join(notes)


def all_text(folder):
    return "".join(f"{p.name}{p.read_text('utf-8')}" for p in folder.rglob("*") if p.is_file())


def validate(folder):
    """Run the official validator, and return the codes of its errors."""
    pytest.importorskip("bids_validator_deno", reason="needs the extra sleeplake[dev]")
    command = [sys.executable, "-c", "import bids_validator_deno as v; v.cli()", folder]
    environment = os.environ | {"DENO_NO_UPDATE_CHECK": "1", "NO_COLOR": "1"}
    done = subprocess.run([*command, "--format", "json"], capture_output=True, env=environment)
    issues = json.loads(done.stdout)["issues"]["issues"]
    return {one["code"] for one in issues if one["severity"] == "error"}


@pytest.fixture
def mne_bids():
    return pytest.importorskip("mne_bids", reason="needs the extra sleeplake[dev]")


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bids")
    lake = sl.Lake(folder / "lake")
    with collected_notes():
        for seed, id in enumerate(["s01", "s02"]):
            night = SimulatedNight(
                seed=seed, channels=("Fz", "Cz"), sfreq=100, hypnogram=SHORT_NIGHT
            )
            edf, hypnogram = night.write(folder / f"Doe_{id}.edf")
            lake.ingest(edf, id=id, hypnogram=hypnogram, meta={"seen": "2024-03-01"})
        lake.add_hypnogram("s01", sl.Hypnogram(["N2"] * 20, 30, 0), scorer="Ann B", active=False)
        labels = ["Arousal", NOTE, *AWKWARD]
        starts = 100.0 + 10 * np.arange(len(labels))
        lake.add_events(
            "s01", pd.DataFrame({"start_s": starts, "end_s": starts + 4, "label": labels})
        )
        eog = lake.table("channels").query("type == 'eog'").channel.iloc[0]
        lake.mark("s01", channels=["Fz", eog], spans=[(200, 212.5)], note=NOTE)
        assert "failed" not in set(lake.run(RECIPE).status)
    return lake


@pytest.fixture
def lake(made, tmp_path):
    return sl.Lake(shutil.copytree(made.path, tmp_path / "lake"))


@pytest.fixture(scope="module")
def dataset(made, tmp_path_factory):
    path = tmp_path_factory.mktemp("dataset") / "derivatives" / "sleeplake"
    export(made, path, labels=AWKWARD)
    return path


def test_the_validator_passes_it_and_does_read_it(dataset, tmp_path):
    assert not (dataset / ".bidsignore").exists()
    assert validate(dataset) == set()
    spoiled = shutil.copytree(dataset, tmp_path / "spoiled")
    for name, old, new in [
        ("spindles_events", "onset\t", "start\t"),
        ("badChannels_channels", "\tbad\t", "\tpoor\t"),
    ]:
        file = spoiled / f"{FIRST}{name}.tsv"
        file.write_text(file.read_text().replace(old, new, 1))
    assert {"TSV_COLUMN_MISSING", "TSV_VALUE_INCORRECT_TYPE"} <= validate(spoiled)


def test_mne_bids_reads_the_events_back(made, dataset, mne_bids):
    def events(description):
        [path] = mne_bids.find_matching_paths(
            dataset, subjects="s01", descriptions=description, extensions=".tsv"
        )
        return mne_bids.events_file_to_annotation_kwargs(path.fpath)

    spindles = made.table("spindles", recordings="s01").sort_values("start_s", kind="stable")
    found = events("spindles")
    assert len(spindles) > 5
    np.testing.assert_allclose(found["onset"], spindles.start_s, atol=1e-9)
    np.testing.assert_allclose(found["duration"], spindles.end_s - spindles.start_s, atol=1e-9)
    assert [one["standard_name"] for one in found["extras"]] == spindles.channel.tolist()
    assert events("stages")["description"].tolist() == SHORT_NIGHT
    assert len(events("scoredEvents")["onset"]) == 1 + len(AWKWARD)


def test_tables_keep_the_lakes_values_and_the_catalogs_units(made, dataset):
    stem = dataset / "sub-s02/beh/sub-s02_task-sleep_desc-spindleSummary_beh"
    expected = made.table("spindle_summary", recordings="s02").drop(columns="recording")
    found = read(f"{stem}.tsv").drop(columns="channel").rename(columns={"standard_name": "channel"})
    pd.testing.assert_frame_equal(found, expected, check_dtype=False)
    sidecar = json.loads(stem.with_suffix(".json").read_text())
    assert sidecar["amplitude_uv"]["Units"] == "uV"
    assert sidecar["abs_power"]["Units"] == "log10 uV^2"
    assert sidecar["Simulated"] is True
    for table in dataset.glob("sub-*/*/*.tsv"):
        described = json.loads(table.with_suffix(".json").read_text())
        assert set(read(table)) - set(described) <= {"type", "units", "sampling_frequency"}
        assert not {"", "nan", "None"} & set(table.read_text().replace("\n", "\t")[:-1].split("\t"))


def test_only_an_event_that_is_timed_by_its_start_has_a_duration(made):
    night = BidsNight(load_recording(made._layout, "s01"), None, keep_pauses=False)

    def laid_out(name, **columns):
        return night.result(catalog.table(name), pd.DataFrame(columns), is_own=False)

    waves = laid_out("travelling_waves", time_s=[12.0], duration_s=0.5).rows  # at its trough
    np.testing.assert_array_equal(waves[["onset", "duration", "duration_s"]], [[12, np.nan, 0.5]])
    assert laid_out("slow_wave_activity", onset_s=[60.0], swa_uv2=9).suffix == "beh"


def test_every_scorer_has_a_file(dataset):
    assert read(dataset / f"{FIRST}stages_events.tsv").trial_type.tolist() == SHORT_NIGHT
    other = read(dataset / f"{FIRST}stagesByAnnB_events.tsv")
    assert other.trial_type.tolist() == ["N2"] * 20
    assert other.onset.tolist() == list(range(0, 600, 30))


def test_bad_channels_and_spans_include_marks_beside_the_eeg(made, dataset):
    channels = read(dataset / f"{FIRST}badChannels_channels.tsv")
    own = made.table("channels", recordings="s01")
    assert channels.name.tolist() == own.label.tolist()
    bad = channels[channels.status == "bad"]
    assert bad.type.tolist() == ["EEG", "EOG"]
    assert set(bad.status_description) == {"marked"}
    assert channels[channels.type == "ECG"].status.isna().all()
    spans = read(dataset / f"{FIRST}badSpans_events.tsv").query("source == 'manual'")
    assert spans[["onset", "duration", "trial_type"]].values.tolist() == [[200, 12.5, "BAD_marked"]]


def test_awkward_text_stays_one_inert_cell(dataset):
    assert read(dataset / f"{FIRST}scoredEvents_events.tsv").trial_type.tolist() == [
        *("Arousal", "'=1+1", "a b", "two lines", "'\"quoted", "'n/a", "Müller")
    ]


def test_notes_names_and_dates_stay_behind_unless_asked_for(made, dataset, tmp_path):
    text = all_text(dataset)
    dates = made.table("recordings").start_time.dt.strftime("%Y-%m-%d")
    for secret in ("Doe", "2024-03-01", *dates, f"{datetime.now():%Y-%m-%d}", made.path):
        assert secret not in text
    assert NOTE in export(made, tmp_path / "usual")
    assert "left out" not in export(made, tmp_path / "all", labels=True)
    assert NOTE in all_text(tmp_path / "all")


def test_stale_and_excluded_are_as_in_a_table(lake, tmp_path):
    lake.mark("s02", spans=[(10, 20)])
    with collected_notes() as notes:
        lake.table("spindles")
    assert "is stale for s02" in notes[0]
    assert notes[0] in export(lake, tmp_path / "stale")
    [sidecar] = (tmp_path / "stale").glob("sub-s02/eeg/*spindles_events.json")
    assert json.loads(sidecar.read_text())["Stale"] == "the marks changed"
    lake.exclude("s02", reason="Doe woke up")
    assert "Left out: 1 excluded" in export(lake, tmp_path / "counted")
    assert "s02" not in all_text(tmp_path / "counted")
    export(lake, tmp_path / "all", include_excluded=True)
    assert read(tmp_path / "all/participants.tsv").participant_id.tolist() == ["sub-s01", "sub-s02"]


def test_a_lake_without_samples_gives_the_same_files(lake, dataset, tmp_path):
    for id in lake.recordings():
        with load_recording(lake._layout, id).editing() as recording:
            recording.manifest.no_signal, recording.manifest.source_file = True, None
            for group in recording.contents.groups:
                shutil.rmtree((recording.signals / group.name).path)
    export(lake, tmp_path / "out", labels=AWKWARD)
    for file in dataset.rglob("*.tsv"):
        assert (tmp_path / "out" / file.relative_to(dataset)).read_bytes() == file.read_bytes()


def test_only_an_earlier_export_is_replaced_and_only_if_asked(made, dataset, tmp_path):
    out = shutil.copytree(dataset, tmp_path / "out")
    before = snapshot(tmp_path)
    for options, message in [
        ({}, "already exists"),
        ({"replace": True, "tables": "spindels"}, "Did you mean 'spindles'"),
    ]:
        with pytest.raises(sl.SleeplakeError, match=message):
            export(made, out, **options)
    with pytest.raises(sl.SleeplakeError, match="is no earlier export"):
        export(made, tmp_path, replace=True)
    assert snapshot(tmp_path) == before
    mine = out / f"{FIRST}mine_events.tsv"
    mine.write_text("onset\tduration\n")
    with pytest.raises(sl.SleeplakeError, match=r"desc-mine.*did not write"):
        export(made, out, replace=True)
    mine.unlink()
    export(made, out, replace=True, recordings="s02")
    assert [path.name for path in out.glob("sub-*")] == ["sub-s02"]
    assert list(tmp_path.iterdir()) == [out]


def test_a_damaged_result_leaves_the_earlier_export(lake, dataset, tmp_path):
    shutil.copytree(dataset, tmp_path / "bids" / "out")
    before = snapshot(tmp_path / "bids")
    (tmp_path / "lake/results/default/spindles/s02.parquet").write_bytes(b"damaged")
    with pytest.raises(sl.SleeplakeError, match="s02"):
        export(lake, tmp_path / "bids" / "out", replace=True)
    assert snapshot(tmp_path / "bids") == before


def test_own_tables_are_written_if_named_and_their_paths_are_not(lake, tmp_path):
    def beeps(night, *, source="none"):
        return pd.DataFrame({"start_s": [9.0, 3.0], "value": [1.5, np.inf]})

    try:
        sl.step(version=1)(beeps)
        lake.run({"name": "own", "beeps": {"source": "/home/doe/list"}})
    finally:
        own_steps.clear()
    assert "no recipe" in export(lake, tmp_path / "out", analysis="own", tables="beeps")
    found = read(tmp_path / "out" / f"{FIRST}ownBeeps_events.tsv")
    np.testing.assert_array_equal(found[["onset", "beeps_value"]], [[3, np.nan], [9, 1.5]])
    assert "/home/doe" not in all_text(tmp_path / "out")


@pytest.mark.filterwarnings("ignore::sleeplake.errors.SleeplakeWarning")
def test_the_command(made, dataset, tmp_path):
    arguments = ["export", made.path, "--bids", "--output", str(tmp_path / "out")]
    assert not main([*arguments, "--bids-table", "spindles", "--all-labels"])
    name = f"{FIRST}spindles_events.tsv"
    assert (tmp_path / "out" / name).read_bytes() == (dataset / name).read_bytes()
    assert not list((tmp_path / "out").glob("*/beh"))
    assert main(arguments)


def stems(*nights):
    identities = [Identity(id, person, dict(*columns)) for id, person, *columns in nights]
    with collected_notes() as notes:
        named = night_entities(identities)
    return [named[one.id].stem for one in identities], notes


def test_names():
    assert stems(("Jörg_1", "Jörg_1"), ("sub-7_b", "sub-7_b")) == (
        ["sub-Jorg1_task-sleep", "sub-7b_task-sleep"],
        [],
    )
    own = "sub-01_ses-a_task-Nap_acq-psg_run-02"
    assert stems((f"{own}_eeg", "P7"), ("later", "P7"))[0] == [own, "sub-01_ses-later_task-sleep"]
    assert stems(("a", "p", {"session": "1"}), ("b", "p", {"session": "2"}), ("c", "q"))[0] == [
        *("sub-p_ses-1_task-sleep", "sub-p_ses-2_task-sleep", "sub-q_ses-c_task-sleep")
    ]
    assert stems(("a", "p", {"session": "1"}), ("b", "p", {"session": "1"}))[0] == [
        *("sub-p_ses-1a_task-sleep", "sub-p_ses-1b_task-sleep")
    ]


@pytest.mark.parametrize(
    "ids",
    [("s-1", "s_1"), ("1-11", "11-1"), ("A.b", "aB"), ("山田", "田中"), ("sub-1_task-a", "1")],
)
def test_two_people_never_get_one_label(ids):
    found, notes = stems(*((id, id) for id in ids))
    assert len({stem.split("_")[0].lower() for stem in found}) == 2
    assert repr(ids[1]) in notes[0]


def test_several_nights_without_signals(tmp_path):
    lake = sl.Lake(tmp_path / "lake")
    file = tmp_path / "stages.txt"
    file.write_text("\n".join(SHORT_NIGHT))
    with collected_notes():
        for id in ("night-1", "night_1"):
            lake.ingest(None, id=id, hypnogram=file, meta={"subject": "Ö 1"})
        lake.ingest(None, id="x", hypnogram=file, meta={"subject": "2", "session": 1.0, "run": 2.0})
    export(lake, tmp_path / "out")
    nights = read(tmp_path / "out/sourcedata/recordings.tsv").set_index("recording")
    assert nights.participant_id.to_dict() == {
        "night-1": "sub-O1",
        "night_1": "sub-O1",
        "x": "sub-2",
    }
    for name in nights["name"]:
        [stages] = (tmp_path / "out").rglob(f"{name}_desc-stages_events.tsv")
        assert read(stages).trial_type.tolist() == SHORT_NIGHT
    assert nights["name"]["x"] == "sub-2_ses-1_task-sleep_run-2"


def test_two_recordings_with_one_bids_name_are_refused(tmp_path):
    lake, file = sl.Lake(tmp_path / "lake"), tmp_path / "stages.txt"
    file.write_text("\n".join(SHORT_NIGHT))
    with collected_notes():
        for id in ("sub-1_task-a_split-1", "sub-1_task-a_split-2"):
            lake.ingest(None, id=id, hypnogram=file)
    with pytest.raises(sl.SleeplakeError, match="would both be sub-1_task-a"):
        lake.export_bids(tmp_path / "out")
    assert not (tmp_path / "out").exists()


def write_pulses(path, seconds, pulses, start=datetime(2020, 1, 1, 23), records=None):
    """Write an EDF+ with a pulse at each stored second, and `records` as the records' onsets."""
    samples = np.random.default_rng(0).normal(0, 5, seconds * 100)
    samples[[round(100 * one) for one in pulses]] = 400
    signal = edfio.EdfSignal(
        samples, 100, label="EEG C3-M2", physical_dimension="uV", physical_range=(-500, 500)
    )
    recording = edfio.Recording(startdate=start.date())
    room = [edfio.EdfAnnotation(0, None, "x" * 10)]
    edf = edfio.Edf([signal], recording=recording, starttime=start.time(), annotations=room)
    content = bytearray(edf.to_bytes())
    if records is not None:
        content[192:197] = b"EDF+D"
        size = (len(content) - 768) // seconds
        for index, onset in enumerate(records):
            stamp = f"+{onset}\x14\x14".encode().ljust(size - 200, b"\0")
            content[768 + index * size + 200 : 768 + (index + 1) * size] = stamp
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)
    return path


def add_pulses(lake, id):
    """Score an arousal at each pulse of the lake's signal, and return their times."""
    signal = lake.open(id)[0].compute()
    times = signal.time.values[signal.values > 300]
    lake.add_events(id, pd.DataFrame({"start_s": times, "end_s": times + 3, "label": "Arousal"}))
    return times.tolist()


def pulses_in(path):
    with warnings.catch_warnings(action="ignore"):
        raw = mne.io.read_raw_edf(path, verbose="error")
    return raw.times[raw.get_data()[0] > 300e-6]


@pytest.mark.parametrize("late", [0, 45.25])
def test_onsets_fall_on_the_raw_files_samples_despite_a_pause(late, tmp_path):
    records = [late + second + 60 * (second >= 60) for second in range(120)]
    name = "sub-01_ses-2_task-nap_run-01"
    raw = write_pulses(tmp_path / f"{name}_eeg.edf", 120, [10.5, 58, 100.25], records=records)
    lake = sl.Lake(tmp_path / "lake")
    with collected_notes():
        lake.ingest(raw, id="n")
        assert add_pulses(lake, "n") == [10.5, 58, 160.25]
        stages = sl.Hypnogram(["W", "N1", "UNSCORED", "UNSCORED", "N2", "N3"], 30, 0)
        lake.add_hypnogram("n", stages)
    assert "leave out the pauses" in export(lake, tmp_path / "out")
    stem = tmp_path / "out/sub-n/eeg/sub-n_task-sleep_desc-"
    events = read(f"{stem}scoredEvents_events.tsv")
    np.testing.assert_allclose(events.onset, pulses_in(raw))
    assert events.duration.tolist() == [3, 2, 3]
    assert read(f"{stem}stages_events.tsv")[["onset", "trial_type"]].values.tolist() == [
        *([0, "W"], [30, "N1"], [60, "N2"], [90, "N3"])
    ]
    assert read(tmp_path / "out/sourcedata/recordings.tsv").pauses_s.tolist() == [60]
    export(lake, tmp_path / "out", keep_pauses=True, replace=True)
    assert read(f"{stem}scoredEvents_events.tsv").onset.tolist() == [10.5, 58, 160.25]


def test_joined_parts_fit_the_exported_signal(tmp_path):
    first = write_pulses(tmp_path / "a.edf", 60, [10])
    second = write_pulses(tmp_path / "b.edf", 60, [20], datetime(2020, 1, 1, 23, 2))
    lake = sl.Lake(tmp_path / "lake")
    with collected_notes():
        lake.ingest([first, second], id="n", join=True)
        add_pulses(lake, "n")
        lake.export_signal("n", tmp_path / "whole.edf")
        lake.ingest(tmp_path / "whole.edf", id="filled")
        add_pulses(lake, "filled")
    assert "n: there are gaps, and no one source file" in export(lake, tmp_path / "out")
    for id in ("n", "filled"):
        [file] = (tmp_path / "out").glob(f"sub-{id}/eeg/*scoredEvents_events.tsv")
        assert read(file).onset.tolist() == pulses_in(tmp_path / "whole.edf").tolist() == [10, 140]


def test_it_lines_up_with_the_raw_data_set_that_was_ingested(data, mne_bids, tmp_path):
    raw = mne.io.read_raw_edf(next((data / "sleep/dynamo").glob("*.edf")), verbose="error")
    stages = ["W", "N1", "N2", "N3", "REM"] * 30
    raw.set_annotations(mne.Annotations(60 + 30 * np.arange(150), 30, stages))
    path = mne_bids.BIDSPath(
        "01", "night2", "Sleep", "psg", "01", datatype="eeg", root=tmp_path / "dataset"
    )
    with warnings.catch_warnings(action="ignore"):
        mne_bids.write_raw_bids(raw, path, verbose="error")
        lake = sl.Lake(tmp_path / "lake")
        lake.ingest(path.root)
        lake.flip(lake.recordings()[0])
        lake.run({"slow_waves": {}})
        out = path.root / "derivatives" / "sleeplake"
        lake.export_bids(out)
        raw = mne_bids.read_raw_bids(path, verbose="error")

    def events(description):
        own = path.copy().update(
            root=out, description=description, suffix="events", extension=".tsv"
        )
        return mne_bids.events_file_to_annotation_kwargs(own.fpath)

    found = events("stages")
    is_scored = found["description"] != "UNSCORED"
    assert found["onset"][is_scored].tolist() == raw.annotations.onset.tolist()
    assert found["description"][is_scored].tolist() == raw.annotations.description.tolist()
    waves = events("slowWaves")
    assert {one["channel"] for one in waves["extras"]} == set(raw.ch_names)
    slow = raw.load_data(verbose="error").filter(
        0.3, 1.5, l_trans_bandwidth=0.2, h_trans_bandwidth=0.2, verbose="error"
    )
    troughs = waves["onset"] + [one["neg_peak_s"] - one["start_s"] for one in waves["extras"]]
    depths = slow.get_data(units="uV")[0, slow.time_as_index(troughs, use_rounding=True)]
    assert len(depths) > 3
    sidecar = json.loads(next(out.rglob("*slowWaves_events.json")).read_text())
    assert (sidecar["Flipped"], sidecar["Reference"]) == (raw.ch_names, "as recorded")
    np.testing.assert_allclose(-depths, [one["neg_peak_uv"] for one in waves["extras"]], atol=0.1)
    assert validate(out) == set()


def test_a_real_scoring_comes_back_under_its_own_name(data, tmp_path):
    source = data / "hypnograms/bids_events/sub-1_task-Sleep_acq-psg_events.tsv"
    lake = sl.Lake(tmp_path / "lake")
    with collected_notes():
        lake.ingest(
            None,
            id="sub-1_task-Sleep_acq-psg",
            hypnogram=sl.read_hypnogram(source, column="stage_hum", codes="boas"),
        )
    export(lake, tmp_path / "out")
    found = read(tmp_path / "out/sub-1/eeg/sub-1_task-Sleep_acq-psg_desc-stages_events.tsv")
    published = read(source).query("stage_hum < 5")
    found = found.set_index("onset").loc[published.onset]
    names = published.stage_hum.map(dict(enumerate(["W", "N1", "N2", "N3", "REM"])))
    assert found.trial_type.tolist() == names.tolist()
