"""Scoring programs' own files, made up here with the events and extras that real ones carry."""

import json
from datetime import datetime

import numpy as np
import openpyxl
import pytest
from scipy.io import savemat

from sleeplake.errors import SleeplakeError, SleeplakeWarning
from sleeplake.readers.hypnograms import read_hypnogram, read_timed_rows
from tests.hypnograms.reading import read, spelled

NIGHT = "W W N1 N2 N2 R"
RK = (0, 0, 1, 2, 2, 5)
WORDS = ("Wake", "Wake", "NREM1", "NREM2", "NREM2", "REM")


def each(template, labels):
    """A line for each epoch."""
    return "".join(
        template.format(label=label, n=i + 1, start=30 * i, end=30 * i + 30, sample=3000 * i + 1)
        for i, label in enumerate(labels)
    )


def alice(user, machine=""):
    return f"""<PatientStudy xmlns="http://www.respironics.com/PatientStudy.xsd">
    <Acquisition><Sessions><Session><RecordingStart>2020-03-04T23:59:00</RecordingStart>
    <Duration>187</Duration></Session></Sessions></Acquisition><ScoringData>
    <LightsOff>10</LightsOff><Events>
    <Event Family="Neuro" Type="Arousal" Start="95.5" Duration="3.125"><Input>C3</Input></Event>
    </Events><StagingData><UserStaging>
    <NeuroRKStaging><Stage Type="NotScored" Start="0"/></NeuroRKStaging>
    <NeuroAdultAASMStaging>{user}</NeuroAdultAASMStaging></UserStaging>
    <MachineStaging><NeuroAdultAASMStaging>{machine}</NeuroAdultAASMStaging></MachineStaging>
    </StagingData></ScoringData></PatientStudy>"""


def rater(name, labels, events=""):
    epoch = "<epoch><epoch_start>{start}</epoch_start><epoch_end>{end}</epoch_end>"
    stages = each(epoch + "<stage>{label}</stage><quality>Good</quality></epoch>", labels)
    return f'<rater name="{name}"><events>{events}</events><stages>{stages}</stages></rater>'


def embla(*events):
    def clock(seconds):
        return np.datetime64("2020-03-04T23:59:00.000") + np.timedelta64(int(1000 * seconds), "ms")

    return "<EventExport><Events>{}</Events></EventExport>".format(
        "".join(
            f"<Event><Type>{label}</Type><Location>C3</Location><StartTime>{clock(start)}"
            f"</StartTime><StopTime>{clock(end)}</StopTime></Event>"
            for label, start, end in events
        )
    )


def hero(labels, events=(), **more):
    times = ({"epoch": i + 1, "start": 30 * i, "end": 30 * i + 30} for i in range(len(labels)))
    epochs = [t | {"stage": s, "digit": -1} | more for t, s in zip(times, labels, strict=True)]
    return json.dumps([epochs, list(events)])


CHANGES = "".join(
    f'<Stage Type="{label}" Start="{start}"/>'
    for label, start in (("Wake", 0), ("NonREM1", 60), ("NonREM2", 90), ("REM", 150))
)
WONAMBI_AROUSAL = (
    '<event_type type="Arousal"><event><event_start>95.5</event_start>'
    "<event_end>98.625</event_end><event_chan>C3</event_chan></event></event_type>"
)
LUNA = '<Instance class="{label}"><Start>{start}</Start><Duration>30</Duration></Instance>'
NSRR = (
    "<ScoredEvent><EventType>Stages|Stages</EventType><EventConcept>Some words|{label}"
    "</EventConcept><Start>{start}</Start><Duration>30</Duration></ScoredEvent>"
)
WITH_AN_AROUSAL = {
    "Alice": alice(CHANGES, '<Stage Type="REM" Start="0"/>'),
    "Wonambi": f"<annotations>{rater('new', ['Unknown'] * 6)}"
    f"{rater('a', WORDS, WONAMBI_AROUSAL)}</annotations>",
    "Embla": embla(
        *(
            (f"SLEEP-{s}", 30 * i, 30 * i + 30)
            for i, s in enumerate(["S0", "S0", "S1", "S2", "S2", "REM"])
        ),
        ("Arousal", 95.5, 98.625),
    ),
    "Luna": "<Annotations><Instances>"
    + each(LUNA, ["SlpStgW", "SlpStgW", "SlpStg1", "SlpStg2", "SlpStg2", "SlpStgR"])
    + '<Instance class="Arousal"><Name>1</Name><Start>95.5</Start><Duration>3.125</Duration>'
    "<Channel>C3</Channel></Instance></Instances></Annotations>",
    "NSRR": f"<a>{each(NSRR, RK)}<ScoredEvent><EventType>Arousals|Arousals</EventType>"
    "<EventConcept>Arousal|Arousal ()</EventConcept><Start>95.5</Start><Duration>3.125</Duration>"
    "<SignalLocation>C3</SignalLocation></ScoredEvent></a>",
    "Profusion": "<a><EpochLength>30</EpochLength><ScoredEvent><Name>Arousal</Name><Start>95.5"
    "</Start><Duration>3.125</Duration><Input>C3</Input></ScoredEvent>"
    f"{each('<SleepStage>{label}</SleepStage>', RK)}</a>",
    "other XML": "<night><rows>"
    + each('<row onset="{start}" duration="30" label="{label}"/>', WORDS)
    + '<row onset="95.5" duration="3.125" label="Arousal" channel="C3"/></rows></night>',
    "JSON with two lists": json.dumps(
        {
            "events": [{"onset": 95.5, "duration": 3.125, "label": "Arousal", "channel": "C3"}],
            "scoring": {"stages": WORDS},
        }
    ),
    "Luna annot": each("{label}\t.\t.\t{start}\t{end}\t.\n", RK)
    + "Arousal\t.\tC3\t95.5\t98.625\t.",
    "Luna instances": each("SleepStage\t{label}\t.\t{start}\t{end}\t.\n", WORDS)
    + "Arousal\t1\tC3\t95.5\t98.625\t.",
    "Snooz": "group\tname\tstart_sec\tduration_sec\tchannels\n"
    + each("stage\t{label}\t{start}\t30\t[]\n", RK)
    + "expert\tArousal\t95.5\t3.125\t['C3']",
    "a stage column": "onset,duration,stage,channel\n95.5,3.125,Arousal,C3\n"
    + each("{start},30,{label},\n", RK),
    "Analyzer": "Sampling rate: 200Hz, SamplingInterval: 5ms\n"
    "Type, Description, Position, Length, Channel\nNew Segment, , 1, 1, All\n"
    + "".join(f"SleepStage, {code}, {6000 * i + 1}, 6000, All\n" for i, code in enumerate(RK))
    + "Comment, Arousal, 19101, 625, C3\nStimulus, 2, 20000, 1, All",
}


@pytest.mark.parametrize("kind", WITH_AN_AROUSAL)
def test_stages_and_events_come_from_the_same_rows(tmp_path, kind):
    hypnogram, notes = read(tmp_path, WITH_AN_AROUSAL[kind], codes="rk")
    assert (spelled(hypnogram), hypnogram.epoch, hypnogram.offset) == (NIGHT, 30, 0)
    assert (notes, hypnogram.model) == ("", None)
    others = [e for e in read_timed_rows(tmp_path / "night.txt").events if e.stage is None]
    assert len(others) <= 3
    (arousal,) = (event for event in others if event.label == "Arousal")
    assert (arousal.onset, arousal.duration) == pytest.approx((95.5, 3.125))
    assert arousal.channel == "C3"


def test_alice_has_a_clock_and_lights_and_may_have_only_its_own_stages(tmp_path):
    hypnogram, _ = read(tmp_path, alice(CHANGES))
    assert (hypnogram.start, hypnogram.lights_off) == (datetime(2020, 3, 4, 23, 59), 10)
    hypnogram, notes = read(tmp_path, alice("", CHANGES))
    assert (spelled(hypnogram), hypnogram.model) == (NIGHT, "Alice")
    assert "no person's stages" in notes
    with pytest.raises(SleeplakeError, match=r"No sleep stages.*'Arousal'"):
        read(tmp_path, alice(""))


def test_one_of_two_raters_is_chosen_by_name(tmp_path):
    content = f"<annotations>{rater('Anna', WORDS)}{rater('Ben', WORDS[::-1])}</annotations>"
    with pytest.raises(SleeplakeError, match=r"2 raters.*column='Anna'"):
        read(tmp_path, content)
    hypnogram, notes = read(tmp_path, content, column="ben")
    assert (spelled(hypnogram), notes) == ("R N2 N2 N1 W W", "")


def test_scoringhero(tmp_path):
    artefact = {"key": "A", "event": "Artefact", "digit": 0, "start": 30, "end": 60}
    hypnogram, notes = read(tmp_path, hero(["Wake", "N2", "Inconclusive", None], [artefact]))
    assert (spelled(hypnogram), hypnogram.model, notes) == ("W N2 ? ?", None, "")
    events = read_timed_rows(tmp_path / "night.txt").events
    assert [(e.label, e.onset) for e in events if e.stage is None] == [("Artefact", 30)]
    assert read(tmp_path, hero(["Wake", "N2"], source="YASA"))[0].model == "YASA"


@pytest.mark.parametrize(
    ("name", "content", "offset"),
    [
        ("a.vis", "0\n1 0   Track  1: Excluded\n3 1\n4 2 B\n5 2 \\\n6 r\n7 0\n", 0),
        ("a.txt", "3\n1 0\n3 1\n4 2\n6 r\n7 e\n0\n\n  0  1  2  r TOTAL\n  3  1  2  1  7\n 33%", 60),
    ],
)
def test_zurich(tmp_path, name, content, offset):
    hypnogram, notes = read(tmp_path, content, name)
    assert (spelled(hypnogram), hypnogram.epoch, hypnogram.offset) == (f"{NIGHT} W", 20, offset)
    assert "epoch=20" in notes
    assert read(tmp_path, content, name, epoch=30)[0].offset == 1.5 * offset


def test_matlab(tmp_path):
    day = 737854.99
    hume = {"win": 20, "srate": 200, "stages": np.array([[7, *RK, 6]]).T, "Notes": ""}
    hume |= {"recStart": day, "lightsOFF": day + 25 / 86400, "lightsON": day + 150 / 86400}
    savemat(tmp_path / "hume.mat", {"stageData": hume})
    hypnogram = read_hypnogram(tmp_path / "hume.mat")
    assert (spelled(hypnogram), hypnogram.epoch) == (f"? {NIGHT} A", 20)
    assert (hypnogram.lights_off, hypnogram.lights_on) == (25, 150)
    savemat(tmp_path / "own.mat", {"hypnogram": np.array(RK, float), "eeg": np.zeros((2, 50))})
    assert spelled(read_hypnogram(tmp_path / "own.mat", codes="rk")) == NIGHT
    (tmp_path / "cut.mat").write_bytes((tmp_path / "hume.mat").read_bytes()[:200])
    with pytest.raises(SleeplakeError, match="damaged"):
        read_hypnogram(tmp_path / "cut.mat")


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_twin_has_a_sheet_for_its_figure_and_a_column_of_its_own(tmp_path):
    graph = [("Stage Time", "Stage"), *((30 * i, 6 - code) for i, code in enumerate(RK))]
    rows = [(i + 1, code, 2) for i, code in enumerate([*RK, 7])]
    stages = [("Epoch", "User-Defined Stage", "CAST-Defined Stage"), *rows]
    path = workbook(tmp_path / "twin.xlsx", GraphData=graph, Stages=stages)
    assert (
        spelled(read_hypnogram(path)) == spelled(read_hypnogram(path, codes="rk")) == f"{NIGHT} ?"
    )
    assert read_hypnogram(path, column="CAST-Defined Stage").model == "CAST-Defined Stage"


def test_totals_are_passed_over_and_a_second_night_is_named(tmp_path):
    totals = [("Stage", "Minutes"), ("W", 3), ("N1", 1.5), ("N2", 3), ("REM", 1.5)]
    first, second = ([("Stage",), *((label,) for label in n * 3)] for n in (WORDS, WORDS[::-1]))
    path = workbook(tmp_path / "two.xlsx", Totals=totals, First=first, Second=second)
    with pytest.warns(SleeplakeWarning, match="column='Second'"):
        assert spelled(read_hypnogram(path)).startswith(NIGHT)
    assert spelled(read_hypnogram(path, column="Second")).startswith("R N2")


def test_a_marker_file_takes_its_rate_from_the_header(tmp_path):
    (tmp_path / "s.vhdr").write_text("[Common Infos]\nSamplingInterval=10000\n")
    head = "Brain Vision Data Exchange Marker File, Version 1.0\nDataFile=s.eeg\n"
    markers = "Mk0=New Segment,,1,1,0\n" + each("Mk{n}=Comment,{label},{sample},1,0\n", WORDS)
    hypnogram, notes = read(tmp_path, head + markers, "scored.vmrk")
    assert (spelled(hypnogram), hypnogram.offset, notes) == (NIGHT, 0, "")


@pytest.mark.parametrize(
    "levels",
    [
        {"1": "W", "2": "REM", "3": "N1", "4": "N2"},
        {"1": "Wake", "2": "REM sleep", "3": "NREM stage 1", "4": "Non-REM sleep, stage 2"},
        {"1": "Wakefulness (W)", "2": "Rapid eye movement sleep", "3": "Stage N1 sleep"}
        | {"4": {"Description": "Light sleep (N2)"}},
    ],
)
def test_codes_come_from_an_inherited_bids_sidecar(tmp_path, levels):
    (tmp_path / "task-sleep_events.json").write_text(json.dumps({"value": {"Levels": levels}}))
    (tmp_path / "sub-1/eeg").mkdir(parents=True)
    content = "onset\tduration\tvalue\n" + each("{start}\t30\t{label}\n", (1, 1, 3, 4, 4, 2))
    name = "sub-1/eeg/sub-1_task-sleep_events.tsv"
    hypnogram, notes = read(tmp_path, content, name)
    assert (spelled(hypnogram), notes) == (NIGHT, "")
    hypnogram, notes = read(tmp_path, content, name, codes={4: "N3"})
    assert spelled(hypnogram) == "W W N1 N3 N3 R"
    assert "disagree on 4" in notes


def test_a_level_that_names_no_stage_is_reported(tmp_path):
    levels = {"0": "Wake", "2": "N2", "8": "Disconnection"}
    (tmp_path / "a.json").write_text(json.dumps({"stage": {"Levels": levels}}))
    hypnogram, notes = read(tmp_path, "onset\tstage\n0\t0\n30\t8\n60\t2\n", "a.tsv")
    assert spelled(hypnogram) == "W ? N2"
    assert "8 (Disconnection)" in notes


@pytest.mark.parametrize("rows", ["[vis1]\n 10.5  0.75\n 20.25  1\n", "10.5,11.25\n20.25,21.25"])
def test_events_that_are_times_alone(tmp_path, rows):
    (tmp_path / "a.txt").write_text(rows)
    events = read_timed_rows(tmp_path / "a.txt").events
    assert [event[:3] for event in events] == [(10.5, 0.75, ""), (20.25, 1, "")]


def test_a_lone_vector_of_any_name(tmp_path):
    savemat(tmp_path / "a.mat", {"mrk": np.array(RK, float)})
    np.save(tmp_path / "a.npy", RK)
    for name, options in (("a.mat", {}), ("a.mat", {"column": "mrk"}), ("a.npy", {})):
        assert spelled(read_hypnogram(tmp_path / name, codes="rk", **options)) == NIGHT
    np.save(tmp_path / "a.npy", np.array([{}], object))
    with pytest.raises(SleeplakeError, match="Python objects"):
        read_hypnogram(tmp_path / "a.npy")


def test_sleeptrip_has_an_offset_and_lights(tmp_path):
    fields = {"epochs": np.array(WORDS, object), "epochlength": 20, "dataoffset": 5}
    savemat(tmp_path / "a.mat", {"scoring": fields | {"lightsoff": 10, "arousals": [1, 2]}})
    with pytest.warns(SleeplakeWarning, match="variable 'arousals'.*might be events"):
        found = read_hypnogram(tmp_path / "a.mat")
    assert (spelled(found), found.epoch, found.offset, found.lights_off) == (NIGHT, 20, 5, 15)


def test_cyberpsg_points_to_its_list_of_kinds(tmp_path):
    kind = "<AnnotationType><id>{0}</id><name>{1}</name></AnnotationType>"
    kinds = "".join(
        kind.format(*pair) for pair in enumerate(["AWAKE", "N1", "N2", "N3", "", "REM"])
    )
    times = [np.datetime64("2020-03-04T23:59:00") + 30 * i for i in range(7)]
    epochs = "".join(
        f"<Annotation><startTimeUtc>{times[i]}</startTimeUtc><endTimeUtc>{times[i + 1]}"
        f"</endTimeUtc><annotationTypeId>{code}</annotationTypeId></Annotation>"
        for i, code in enumerate(RK)
    )
    hypnogram, notes = read(tmp_path, f"<a><b>{kinds}</b><c>{epochs}</c></a>")
    assert spelled(hypnogram) == NIGHT
    assert "time zone UTC" in notes
