"""Reading a polysomnogram in the browser, and which channel a row is."""

import json
import shutil
import warnings

import edfio
import mne
import numpy as np
import pandas as pd
import pytest

import sleeplake as sl
from sleeplake.recipes.registry import own_steps
from tests.examples import write_edf
from tests.viewer.helpers import SFREQ, Client
from tests.viewer.tab import expect

pytestmark = pytest.mark.filterwarnings("ignore::sleeplake.errors.SleeplakeWarning")

NOX, DOMINO = "formats/rsleep/subject1.edf", "psg/domino/AP05.edf"
APNOEA_S, BREATHING_S, DESATURATION_S = 18100, 9000, 15060
CLINICAL = [
    *["E1-M2", "E2-M1", "F4-M1", "C4-M1", "O2-M1", "1-F", "ECG", "LegL", "LegR"],
    *["Airflow", "Nasal Pressure", "Chest", "Abdomen", "Saturation"],
]
# Draws the traces again, and notes each text, rectangle and line that the canvas is given.
DRAWN = """async () => {
  const { drawTraces } = await import("./traces.js");
  const pen = traces.getContext("2d");
  const drawn = { texts: [], boxes: [], lines: [] };
  let line = [];
  const spies = {
    fillText: (text, x, y) => drawn.texts.push([text, x, y]),
    fillRect: (...box) => drawn.boxes.push(box),
    beginPath: () => { line = []; },
    moveTo: (x, y) => line.push([x, y]),
    lineTo: (x, y) => line.push([x, y]),
    stroke: () => pen.getLineDash().length || drawn.lines.push(line),
  };
  Object.assign(pen, spies);
  drawTraces();
  for (const name in spies) delete pen[name];
  return JSON.stringify(drawn);
}"""
# For each column of a canvas, the lowest row of pixels that is mostly of one primary colour.
LOWEST = """([id, primary]) => {
  const { width, height } = document.getElementById(id);
  const { data } = document.getElementById(id).getContext("2d").getImageData(0, 0, width, height);
  return Array.from({ length: width - 166 }, (_, x) => [...Array(height).keys()].findLast((y) => {
    const at = 4 * (y * width + x + 104);
    return data[at + 3] > 100 && data[at + primary] - data[at + 2 - primary] > 60;
  }) ?? -1);
}"""
RED, BLUE = 0, 2


@pytest.fixture(scope="module")
def clinic(data, tmp_path_factory):
    lake = sl.Lake(tmp_path_factory.mktemp("clinic") / "lake")
    with warnings.catch_warnings(action="ignore", category=sl.SleeplakeWarning):
        lake.ingest(data / NOX, id="s01")
        lake.ingest(data / DOMINO, id="domino")
        events = data / "psg/domino/Flow Events - 28.05.2024.txt"
        lake.add_events("domino", events, scorer="domino")
    return lake


def in_file(path, label, start=0, length=None):
    """One channel as MNE reads it, in the file's own unit unless that is a voltage."""
    raw = mne.io.read_raw_edf(path, include=[label], encoding="latin1", verbose="error")
    first = round(start * raw.info["sfreq"])
    return raw.get_data()[0, first:][: length and round(length * raw.info["sfreq"])]


def go(tab, recording, place=""):
    tab.page.goto(f"{tab.url}#recording={recording}&{place}")
    tab.page.reload()
    return tab.settled()


def rows_on(tab):
    tab.settled()
    return tab.page.evaluate("import('./state.js').then(m => m.shown.page.rows.map(r => r.label))")


def labels(page):
    return [row["label"] for row in page["rows"]]


def drawing_of(tab):
    return json.loads(tab.settled().page.evaluate(DRAWN))


def bars_of(tab):
    """For each scale bar its middle, its height in pixels, and its text."""
    drawn, edge = drawing_of(tab), tab.frame("104 + frame.width")
    bars = [(y + tall / 2, tall) for x, y, wide, tall in drawn["boxes"] if x > edge and wide == 2]
    texts = [(y, text) for text, x, y in drawn["texts"] if x > edge]
    return [
        (middle, tall, " ".join(text for y, text in texts if abs(y - middle) < 6))
        for middle, tall in bars
    ]


def heights_of(tab, row):
    return np.array(drawing_of(tab)["lines"][row])[:, 1]


@pytest.mark.core
def test_an_apnoea_is_as_flat_as_in_the_file_and_the_bar_measures_it(clinic, data, viewing, tab):
    reader, drawn, bars = tab(viewing(clinic)), {}, set()
    for start in (BREATHING_S, APNOEA_S):
        go(reader, "domino", f"start={start}")
        assert rows_on(reader) == ["Nasal Flow", "Thorax", "SpO2"]
        drawn[start], (_, tall, text) = heights_of(reader, 0), bars_of(reader)[0]
        flow = in_file(data / DOMINO, "Nasal Flow", start, 30)
        expected = (flow.mean() - flow) * tall / float(text)
        np.testing.assert_allclose(drawn[start] - drawn[start].mean(), expected, atol=0.05)
        bars.add((tall, text))
    assert len(bars) == 1
    assert np.ptp(drawn[APNOEA_S]) < 0.4 * np.ptp(drawn[BREATHING_S])
    reader.assert_clean()


def test_spo2_has_one_axis_and_the_numbers_of_the_file(clinic, data, viewing, tab):
    reader, nadirs = tab(viewing(clinic)), []
    for start in (BREATHING_S, DESATURATION_S):
        drawn = drawing_of(go(reader, "domino", f"start={start}&length=120"))
        spo2 = in_file(data / DOMINO, "SpO2", start, 120)
        axis = {text: y for text, _, y in drawn["texts"] if text.endswith(" %")}
        assert list(axis) == ["100 %", "70 %"]
        expected = np.interp(spo2, [70, 100], [axis["70 %"], axis["100 %"]])
        np.testing.assert_allclose(np.array(drawn["lines"][2])[: len(spo2), 1], expected, atol=0.05)
        numbers = [(int(t), x) for t, x, y in drawn["texts"] if t.isdigit() and y > axis["100 %"]]
        for number, x in numbers:
            at = round((x - 104) / 1200 * len(spo2))
            assert number in spo2[max(at - 4, 0) : at + 5].round()
        nadirs.append(min(numbers)[0])
        assert (nadirs[-1], max(numbers)[0]) == (round(spo2.min()), round(spo2.max()))
    assert nadirs[0] > 90 > nadirs[1]
    # The oximeter gives 0 until it is on a finger.
    assert not in_file(data / DOMINO, "SpO2", 0, 31).any()
    assert drawing_of(go(reader, "domino", "start=0"))["lines"][2] == []
    reader.hovers_over(2, 10, "not a valid value")


def test_the_strip_has_the_night_s_spo2_and_events_unless_blind(clinic, data, viewing, tab):
    reader = go(tab(viewing(clinic)), "domino")
    page = reader.page
    page.wait_for_function(f"() => ({LOWEST})(['oxygen', {RED}]).some(y => y >= 0)")
    apnoeas = clinic.table("scored_events").query("label.str.contains('Apnea')")
    columns = ((apnoeas.start_s + apnoeas.end_s) / 2 / 23700 * 1200).astype(int)
    marked = np.array(page.evaluate(LOWEST, ["oxygen", RED])) >= 0
    assert marked[columns].all()
    assert not marked[: columns.min() - 2].any()
    spo2 = in_file(data / DOMINO, "SpO2", 14000, 2000)
    lowest = np.array(page.evaluate(LOWEST, ["oxygen", BLUE]))
    deepest_s = 14000 + np.flatnonzero(spo2 == spo2.min()) / 4
    assert np.abs(deepest_s - lowest.argmax() / 1200 * 23700).min() < 40
    assert lowest.max() == pytest.approx(np.interp(spo2.min(), [70, 100], [45, 11]), abs=1)
    page.hover("#oxygen", position={"x": 104 + 1200 * APNOEA_S / 23700, "y": 20})
    reader.shows("#pointer", "Obstructive Apnea (domino)")
    page.check("#blind")
    page.wait_for_function(f"() => ({LOWEST})(['oxygen', {RED}]).every(y => y < 0)")
    page.hover("#oxygen", position={"x": 104 + 1200 * APNOEA_S / 23700, "y": 22})
    reader.shows("#pointer", "SpO2 down to")
    assert "Apnea" not in page.inner_text("#pointer")


def test_the_clinical_montage_has_right_bars_and_a_gain_for_each_type(clinic, data, viewing, tab):
    reader = tab(viewing(clinic))
    reader.page.set_viewport_size({"width": 1280, "height": 600})
    reader.open("start=30&length=5&band=none")
    reader.page.select_option("#montage", "clinical")
    assert rows_on(reader) == CLINICAL
    bars = bars_of(reader)
    units = {"µV": 1e-6, "mV": 1e-3, "cmH2O": 1}
    for row, label in {3: "C4-M1", 5: "1-F", 6: "ECG", 7: "Left Leg", 10: "Nasal Pressure"}.items():
        middle = reader.frame(f"frame.yOf({row})")
        _, tall, text = min(bars, key=lambda bar: abs(bar[0] - middle))
        size, unit = text.split()
        measured = np.ptp(heights_of(reader, row)) / tall * float(size) * units[unit]
        assert measured == pytest.approx(np.ptp(in_file(data / NOX, label, 30, 5)), rel=0.002)

    def sizes():
        lines = drawing_of(reader)["lines"]
        return np.array([np.ptp(lines[row], axis=0)[1] for row in (0, 3, 7, 6, 10)])

    before = sizes()
    reader.page.select_option("#gain-type", "resp")
    reader.page.select_option("#gain", "2")
    np.testing.assert_allclose(sizes() / before, [1, 1, 1, 1, 2])
    reader.page.mouse.click(1250, reader.spot(7, 31)[1])
    expect(reader.page.locator("#gain-type")).to_have_value("emg")
    reader.press("ArrowUp")
    np.testing.assert_allclose(sizes() / before, [1, 1, 1.5, 1, 2])
    reader.assert_clean()


def test_every_row_has_its_whole_label_on_a_small_screen(clinic, viewing, tab):
    reader = tab(viewing(clinic))
    reader.page.set_viewport_size({"width": 1280, "height": 600})
    names = rows_on(reader.open("montage=all&first=40"))
    assert len(names) == 32
    assert [text for text, x, _ in drawing_of(reader)["texts"] if x < 104][:32] == names


def test_desaturations_lie_on_the_working_spo2_and_marks_leave_the_strip(tmp_path, viewing):
    spo2 = np.where(abs(np.arange(600) % 120 - 60) < 15, 91.0, 96.0)
    signals = {"Flow": np.sin(np.arange(600)), "SpO2": 0 * spo2, "SaO2": spo2}
    edfio.Edf(
        [edfio.EdfSignal(x, 1, label=name, physical_range=(-1, 100)) for name, x in signals.items()]
    ).write(tmp_path / "s01.edf")
    lake = sl.Lake(tmp_path / "lake")
    lake.ingest(tmp_path / "s01.edf")
    lake.run({"oximetry": {}})
    client, found = Client(viewing(lake)), lake.table("desaturations")
    page = client.page(start=0, length=300, montage="clinical")
    assert labels(page) == ["Flow", "SaO2"]
    assert found["start_s"].tolist() == [45, 165, 285, 405, 525]
    assert page["detected"]["desaturations"] == [
        [1, one.start_s, one.end_s] for one in found[:3].itertuples()
    ]
    asked = {"events": "desaturations", "montage": "chosen", "channels": ["Flow"]}
    asked["detection"] = client.ask("review", **asked)["detection"]
    event = client.ask("detected", place=1, start=0, length=0, **asked)
    assert (event["rows"], event["extra"]) == ([1], "SaO2")

    client.mark(channel="SaO2", start_s=40, end_s=80)
    lowest = np.frombuffer(client.ask("oxygen")["numbers"], "<f4")[::2]
    expected = np.where((np.arange(600) >= 40) & (np.arange(600) < 80), np.nan, spo2)
    np.testing.assert_allclose(lowest, expected.reshape(-1, 2).min(axis=1), atol=0.01)


def test_blind_hides_the_scored_events_that_a_recipe_leaves_out(lake, viewing, tab):
    arousal = pd.DataFrame({"label": ["arousal"], "start_s": [64], "end_s": [74]})
    lake.add_events("s01", arousal, scorer="bea")
    lake.run({"clean": {"leave_out": ["arousal"]}})
    reader = tab(viewing(lake)).open("start=60")
    reader.hovers_over(3, 70, "bad: arousal")

    def map_says(is_left_out):
        says = "import('./quality.js').then(m => m.cellAt(70, 5)?.texts.join() ?? '')"
        for _ in range(200):
            text = reader.page.evaluate(says)
            if text and ("left out" in text) == is_left_out:
                return True
            reader.page.wait_for_timeout(100)
        return False

    assert map_says(True)
    reader.page.check("#blind")
    assert map_says(False)
    assert not [text for text, *_ in drawing_of(reader)["texts"] if "arousal" in text]


def test_an_event_is_saved_on_a_cleaned_electrode_that_is_made_of_pairs(tmp_path, viewing, tab):
    noise = 20 * np.random.default_rng(0).standard_normal((2, 9000))
    signals = {"F4-C4": (noise[0], 100), "C4-M1": (noise[1], 100)}
    lake = sl.Lake(tmp_path / "lake")
    lake.ingest(write_edf(tmp_path / "s01.edf", signals))
    lake.run({"clean": {"reference": "mastoids"}})
    reader = tab(viewing(lake)).open("start=30&montage=eeg&signal=cleaned")
    assert rows_on(reader) == ["F4-M1", "C4-M1"]
    reader.sign()
    reader.drag(0, 40, 44)
    reader.page.fill("#label", "arousal")
    reader.page.click("#add-event")
    reader.hovers_over(0, 42, "arousal (anna)")
    assert lake.table("scored_events")["channel"].tolist() == ["F4-C4"]
    # The row is F4-C4 plus C4, so a choice of channels must not start from their difference.
    assert Client(reader.url).page(reference="mastoids")["rows"][0]["derivation"] == "F4-C4"


def test_channels_are_searched_and_kept_and_an_unknown_one_is_named(clinic, viewing, tab):
    reader = tab(viewing(clinic)).open()
    page = reader.page
    page.select_option("#montage", "chosen")
    page.click("#no-channels")
    page.fill("#channel-search", "c4 imped")
    expect(page.locator("#channel-list label")).to_have_text(["C4 Impédance Other"])
    page.fill("#channel-search", "nasal")
    page.keyboard.press("Enter")
    expect(page.locator("#channels")).to_have_value("Nasal Pressure")
    page.fill("#channels", "Nasal Pressure, Thorax, C4-M2")
    page.get_by_role("button", name="Done").click()
    reader.shows("#unmet", "no channel called 'Thorax'")
    assert rows_on(reader) == ["Nasal Pressure", "C4-M2"]
    page.get_by_role("link", name="Cohort").click()
    page.get_by_role("link", name="domino", exact=True).click()
    reader.shows("#unmet", "no channel called 'Nasal Pressure'")
    assert rows_on(reader) == ["Thorax"]
    reader.assert_clean()
    reader = tab(viewing(clinic))  # on another port
    reader.page.goto(f"{reader.url}#recording=domino")
    assert rows_on(reader) == ["Thorax"]
    go(reader, "domino", "montage=chosen&channels=Fz&reference=M2")
    reader.shows("#unmet", "the usual ones are shown")
    assert rows_on(reader) == ["Nasal Flow", "Thorax", "SpO2"]
    reader.assert_clean()


def test_references_where_the_file_has_electrodes_and_derivations(clinic, data, viewing, tab):
    reader = tab(viewing(clinic)).open("montage=eeg")
    reader.page.select_option("#reference", "mastoids")
    assert rows_on(reader)[:4] == ["C3-M2", "C4-M1", "F3-M2", "F4-M1"]
    reader.page.select_option("#reference", "average")
    assert rows_on(reader)[:2] == ["C3-average", "C4-average"]
    expect(reader.page.locator("#unmet")).to_be_hidden()
    names = ["C3", "C4", "F3", "F4", "O1", "O2", "M1", "M2"]
    eeg = {name: 1e6 * in_file(data / NOX, name, 60, 10) for name in names}
    minus = {
        "mastoids": eeg["M1"],
        "linked_mastoids": (eeg["M1"] + eeg["M2"]) / 2,
        "average": np.mean(list(eeg.values()), axis=0),
        "M2": eeg["M2"],
    }
    client = Client(reader.url)
    for reference, subtracted in minus.items():
        row = client.page(reference=reference, band="none")["rows"][3]
        # The file's own derivations lie 3 µV beside the differences of its electrodes.
        assert np.ptp(row["values"] - (eeg["C4"] - subtracted)) < 0.1
    assert client.get("head", start=61, length=0).status == 200
    page = client.page(montage="chosen", channels=["M2"], reference="C4-M1", band="none")
    assert labels(page) == ["M2-(C4-M1)"]
    assert np.ptp(page["rows"][0]["values"] - (eeg["M2"] - eeg["C4"] + eeg["M1"])) < 0.1
    for asked in ({"reference": "Airflow"}, {"montage": "chosen", "channels": ["C4-Airflow"]}):
        page = client.page(**asked)
        assert "units differ (cmH2O, uV)" in page["unmet"][-1]
        assert labels(page) == CLINICAL[:6]


def test_a_row_has_its_events_however_it_was_asked_for(clinic, viewing, tab, tmp_path):
    lake = sl.Lake(shutil.copytree(clinic.path, tmp_path / "lake"))
    scored = {"label": ["arousal"], "channel": ["C4"], "start_s": [40], "end_s": [44]}
    lake.add_events("s01", pd.DataFrame(scored), scorer="bea")

    @sl.step(uses=["signal"])
    def bursts(night):
        channels = ["C4", "F4", "F4-M1"]
        return pd.DataFrame({"channel": channels, "start_s": [50, 52, 54], "end_s": [51, 53, 55]})

    try:
        lake.run({"bursts": {}}, recordings=["s01"])
    finally:
        own_steps.clear()
    reader = tab(viewing(lake))
    for place, row in (("", 3), ("montage=chosen&channels=C4-M1", 0)):
        reader.open(f"start=30&{place}")
        reader.hovers_over(row, 50.5, "bursts")
        reader.hovers_over(row, 42, "arousal (bea)")
    page = Client(reader.url).page(start=30, length=30, montage="chosen", channels=["F4", "F4-M1"])
    assert page["detected"]["bursts"] == [[0, 52, 53], [1, 54, 55]]


def test_a_bad_reference_is_shown_on_the_rows_that_use_it(lake, viewing, tab):
    reader = tab(viewing(lake))
    client = Client(reader.url)
    client.mark(channel="M1", start_s=65, end_s=68, note="pop")
    client.mark(channel="M2", note="loose")
    reader.open("start=60&montage=chosen&channels=C4-M1,C3-M2,Cz")
    reader.hovers_over(0, 66, "M1 is bad: pop")
    reader.hovers_over(1, 75, "M2 is bad all night: loose")
    assert "M2 bad" in [text for text, *_ in drawing_of(reader)["texts"]]
    reader.hovers_over(2, 66, "Cz")
    assert "bad" not in reader.page.inner_text("#pointer")
    (span,) = client.page(montage="central", reference="average")["bad_spans"]
    assert span["rows"] == span["reference_of"] == []


def test_a_mark_on_a_pair_reaches_the_channel_that_it_is_made_of(client, lake, viewing, tmp_path):
    lake.run({"clean": {"reference": {"left": ["F3", "C3"]}}})
    client.ask("state")
    (row,) = client.page(montage="eeg", cleaned=True)["rows"]
    client.mark(channel=row["channel"], start_s=62, end_s=64)
    lake.run({"clean": {"reference": {"left": ["F3", "C3"]}}})
    assert np.isnan(lake.cleaned("s01").sel(channel="left").values[63 * SFREQ])

    noise = 20 * np.random.default_rng(0).standard_normal((2, 9000))
    other = sl.Lake(tmp_path / "other")
    signals = {"C4-M1": (noise[0], 100), "M1-M2": (noise[1], 100)}
    other.ingest(write_edf(tmp_path / "s01.edf", signals))
    client = Client(viewing(other))
    client.mark(channel=client.page(montage="eeg")["rows"][1]["channel"])
    assert [bool(row["bad"]) for row in client.page(montage="eeg")["rows"]] == [False, True]


def test_the_pulse_s_axis_holds_the_whole_night(data, tmp_path, viewing):
    file, lake = data / "psg/ucd_spo2/ucd020.edf", sl.Lake(tmp_path / "lake")
    lake.ingest(file, id="s01")
    low, high = Client(viewing(lake)).page(montage="all")["rows"][1]["axis"]
    pulse = in_file(file, "Pulse")
    assert pulse.min() - 10 < low <= pulse.min() < pulse.max() <= high < pulse.max() + 10


def test_a_fraction_is_shown_in_percent_and_a_name_may_have_a_comma(tmp_path, viewing):
    spo2 = np.where(np.arange(600) % 100 < 20, 0.91, 0.96)
    signals = [
        edfio.EdfSignal(spo2, 1, label="SpO2", physical_range=(0, 1)),
        edfio.EdfSignal(np.zeros(600), 1, label="Flow, left", physical_range=(-1, 1)),
    ]
    edfio.Edf(signals).write(tmp_path / "s01.edf")
    lake = sl.Lake(tmp_path / "lake")
    lake.ingest(tmp_path / "s01.edf")
    client = Client(viewing(lake))
    flow, oxygen = client.page(start=115)["rows"]
    assert (oxygen["unit"], oxygen["axis"]) == ("%", [80, 100])
    np.testing.assert_allclose(oxygen["values"], 100 * spo2[115:126], atol=0.01)
    selected = client.ask("selection", start=115, length=10, row=1)
    assert selected["peak_to_peak"] == pytest.approx(5, abs=0.01)
    assert "," not in flow["derivation"]
    assert labels(client.page(montage="chosen", channels=[flow["derivation"]])) == ["Flow, left"]
