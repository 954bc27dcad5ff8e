"""The clinical indices, and the kinds of event in a lake."""

import html
import json
import re
import shutil
import warnings
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from pathlib import Path

import edfio
import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text

import sleeplake as sl
from sleeplake.analyses.scored_events.rates import rated_events
from sleeplake.model.event_kinds import BREATHING
from sleeplake.recipes.registry import own_steps
from sleeplake.store.recording import load_recording
from sleeplake.store.scored_events import events_of_kinds, interpreted_events
from tests.examples import snapshot
from tests.released.make_second_lake import LAKE

STAGES = ["W", *["N2"] * 6, "REM", "REM", "W"]  # 3 min of NREM and 1 of REM
RECIPE = {"clinical_indices": {}}
AHI = {"ahi": ["apnoea", "hypopnoea"]}


def oximeter(path, seconds, start=datetime(2020, 1, 1)):
    signal = edfio.EdfSignal(
        95 + np.sin(np.arange(seconds)), 1, label="SpO2", physical_dimension="%"
    )
    dated = edfio.Recording(startdate=start.date())
    edfio.Edf([signal], recording=dated, starttime=start.time()).write(path)
    return path


@pytest.fixture
def lake(tmp_path):
    lake = sl.Lake(tmp_path / "lake")
    lake.ingest(oximeter(tmp_path / "s.edf", 300), hypnogram=sl.Hypnogram(STAGES))
    return lake


def add(lake, *rows, id="s", **options):
    lake.add_events(id, pd.DataFrame(rows, columns=["label", "start_s", "end_s"]), **options)


def indices(lake, **options):
    assert "failed" not in set(lake.run({"clinical_indices": options}).status)
    [row] = lake.table("clinical_indices").to_dict("records")
    return row


def warns(text):
    return pytest.warns(sl.SleeplakeWarning, match=text)


def test_indices_by_type_and_stage_and_their_report(lake, tmp_path):
    add(
        lake,
        ("A. Obstructive", 2, 14),  # in wake
        ("A. Obstructive", 25, 40),  # ends in sleep
        ("AROUSAL-APNEA", 40, 45),
        ("Hypopnée", 100, 115),
        ("Hypopnée", 114, 130),  # a neighbour, with rounded times
        ("H. Centrale", 116, 131),  # the same event again
        ("A. Mixte", 220, 235),
        ("Désat", 230, 250),
    )
    expected = {"ahi_per_h": 60, "ahi_nrem_per_h": 60, "ahi_rem_per_h": 60, "sleep_min": 4}
    expected |= {"obstructive_apnoea_index_per_h": 15, "central_apnoea_index_per_h": 0}
    expected |= {"hypopnoea_index_per_h": 30, "apnoea_index_per_h": 30, "n_apnoeas": 2}
    expected |= {"arousal_index_per_h": 15, "arousal_index_rem_per_h": 0, "rem_min": 1}
    row = indices(lake)
    assert {key: row[key] for key in expected} == pytest.approx(expected)
    assert lake.measure("clinical_indices", "ahi_per_h").item() == pytest.approx(60)
    page = sl.write_report(lake, tmp_path / "report").parent / "pages" / "s.html"
    text = html.unescape(page.read_text("utf-8"))
    assert "'A. Obstructive' (2)" in text
    assert "Breathing events and arousals" in text
    assert "cannot be shown" not in text


def test_what_nobody_scored_is_missing(lake):
    assert lake.run(RECIPE).status.tolist() == ["skipped"]
    add(lake, ("Arousal", 40, 45))
    row = indices(lake)
    assert row["arousal_index_per_h"] == 15
    assert pd.isna([row[key] for key in row if re.search("ahi|pnoea", key)]).all()
    add(lake, ("Apnea", 100, 115))
    row = indices(lake)
    assert (row["ahi_per_h"], row["hypopnoea_index_per_h"]) == (15, 0)
    assert np.isnan(row["central_apnoea_index_per_h"])  # the apnoeas have no type


def test_an_event_that_is_listed_twice_counts_once(lake):
    twice = [("Apnea", 40, 55), ("A. Central", 41, 56), ("Hypopnea", 42, 54), ("HYP-O", 100, 115)]
    add(lake, *twice)
    add(lake, *twice, scorer="recording")
    row = indices(lake)
    assert (row["scorer"], row["ahi_per_h"], row["central_apnoea_index_per_h"]) == (
        "manual",
        30,
        15,
    )
    lake.run({"event_rates": {"labels": AHI | {"h": "hypopnoea"}, "scorer": "manual"}})
    assert lake.table("event_rates")["count"].tolist() == [2, 1]
    stored, groups = load_recording(lake._layout, "s"), AHI | {"none": ["arousal"]}
    rated = rated_events(interpreted_events(stored, "manual"), lake.hypnogram("s"), groups)
    assert rated[["label", "time_s"]].to_numpy().tolist() == [["ahi", 41], ["ahi", 100]]
    with warns("only those by 'manual'"):
        events = events_of_kinds(stored, BREATHING)
    assert events["kind"].tolist() == ["central_apnoea", "hypopnoea"]
    add(lake, ("Hypopnea", 100, 115), scorer="second")
    with warns("manual, second have each scored breathing events"):
        lake.run(RECIPE)
    assert lake.table("clinical_indices")["ahi_per_h"].tolist() == [30, 15]
    assert indices(lake, scorer="second")["ahi_per_h"] == 15


def test_a_users_kinds_make_just_their_dependants_stale(lake, tmp_path):
    add(lake, ("Hypopnea", 40, 55), ("Unsure", 100, 115), ("Snore", 9, 12), ("DESAT", 50, 70))
    recipe = RECIPE | {"event_rates": {"labels": {"odi": "desaturation"}}, "sleep_stats": {}}
    with warns(r"not counted: 'Unsure' \(1; in some"):
        lake.run(recipe)

    def stale_after(kinds, **options):
        lake.set_event_kinds(kinds, **options)
        return set(lake.run(recipe).query("status == 'ran'").step)

    assert "clinical_indices" in stale_after({"Unsure": "hypopnea"})
    assert lake.table("clinical_indices")["ahi_per_h"].item() == 30
    assert stale_after({"Hypopnea": "hypopnoea", "Snore": "rera"}) == set()
    assert stale_after({"Snore": "desaturation"}) == {"event_rates"}
    assert stale_after({"Hypopnea": None}, recordings="s") == {"clinical_indices"}
    assert lake.table("clinical_indices")["ahi_per_h"].item() == 15
    assert stale_after({"Hypopnea": "default"}) == {"clinical_indices"}
    lake.set_event_kinds({"Unsure": "arousal"}, recordings="s")
    lake.ingest(oximeter(tmp_path / "later.edf", 200))
    for id in ("s", "later"):
        add(lake, ("Unsure", 10, 25), id=id, replace=True)
    kinds = lake.sql("select kind from scored_events where label = 'Unsure' order by recording")
    assert kinds["kind"].tolist() == ["hypopnoea", "arousal"]
    assert lake.verify().empty


def test_statements_at_the_same_time_are_all_kept_and_verified(lake, tmp_path):
    labels = [f"type {number}" for number in range(6)]
    add(lake, *[(label, 40, 55) for label in labels])
    with ThreadPoolExecutor(len(labels)) as pool:
        list(pool.map(lambda label: lake.set_event_kinds({label: "arousal"}), labels))
    file = tmp_path / "lake/event_kinds.json"
    assert json.loads(file.read_text())["kinds"] == dict.fromkeys(labels, "arousal")
    file.write_text(file.read_text().replace("arousal", "apnoea"))
    assert lake.verify()["status"].tolist() == ["damaged"]


def test_mistakes_in_stating_kinds(lake):
    add(lake, ("Unsure", 100, 115))
    with pytest.raises(sl.SleeplakeError, match="Did you mean 'hypopnoea'"):
        lake.set_event_kinds({"Unsure": "hypopnoa"})
    with pytest.raises(sl.SleeplakeError, match="Give each label's kind"):
        lake.set_event_kinds(["Unsure"])
    with warns("exactly 'unsure'. The labels are Unsure"):
        lake.set_event_kinds({"unsure": "hypopnoea"})


def test_frequent_labels_that_are_not_known_are_named(lake):
    add(lake, *[("Bezdech", start, start + 12) for start in range(40, 200, 30)])
    with warns(r"unless they are 'Bezdech' \(6\)"):
        lake.run(RECIPE)
    add(lake, ("Hypopnea", 220, 235))
    with warns(r"not counted: 'Bezdech' \(6\)"):
        row = indices(lake)
    assert (row["ahi_per_h"], row["unknown_labels"]) == (15, "'Bezdech' (6)")


def test_a_rare_label_that_may_be_an_apnoea_is_named(lake):
    add(lake, ("Hypopnea", 40, 55), ("A. Blandet", 100, 115))
    with warns(r"not counted: 'A. Blandet' \(1; it may be an apnoea"):
        assert "A. Blandet" in indices(lake)["unknown_labels"]


def test_labels_that_hold_measures_are_named_together(lake):
    for i in range(5):
        start = 40 + 30 * i
        add(lake, (f"Hypopnea - Dur: 1{i}.5 sec.", start, start + 10))
        add(lake, (f"Pause - Dur: 1{i}.5 sec.", start + 15, start + 25))
    with warns(r"not counted: 'Pause - Dur: # sec.' \(5\)"):
        row = indices(lake)
    assert (row["n_hypopnoeas"], row["labels"]) == (5, "Hypopnea - Dur: # sec.")


def test_every_counted_label_is_in_the_table(lake):
    labels = [f"Arousal ({cause})" for cause in "abcdefghijklmno"]
    add(lake, *[(label, 40 + 10 * i, 45 + 10 * i) for i, label in enumerate(labels)])
    row = indices(lake)
    assert row["labels"].split(", ") == labels
    assert pd.isna(row["unknown_labels"])


def test_an_effect_that_follows_no_cause_gets_a_warning(lake):
    add(lake, ("Hypopnea", 35, 50), ("Hypopnea", 60, 75), ("Hypopnea Arousal", 76, 80))
    assert indices(lake)["n_hypopnoeas"] == 2
    add(lake, ("Hypopnea Arousal", 200, 220), replace=True)
    with warns("leaves out 'Hypopnea Arousal'"):
        indices(lake)


def test_the_recordings_own_events_may_be_notes_or_a_part_of_the_scoring(lake):
    add(lake, ("apnea", 40, 40), scorer="recording")
    with warns("no duration, so they may be notes"):
        indices(lake)
    add(lake, ("Hypopnea", 100, 115), ("Hypopnea", 130, 145))
    with warns(r"own file \(1\) give way"):
        assert indices(lake)["n_apnoeas"] == 0


@pytest.mark.parametrize(
    ("pattern", "labels", "count"),
    [
        ("desaturation", ["DESAT", "SpO2 artifact", "AROUSAL-DESAT"], 1),
        (["apnoea", "hypopnoea"], ["A. Obstructive", "Hypopnée", "Micro-éveil"], 2),
        (["Apnée", "Hypopnée"], ["A. Obstructive", "Hypopnée", "Micro-éveil"], 2),
        (["apnoea", "hypopnoea"], ["APNEA-OBSTRUCTIVE", "AROUSAL-APNEA"], 1),
        ("central apnoea", ["APNEA-OBSTRUCTIVE"], 0),
    ],
)
def test_rates_count_kinds(lake, pattern, labels, count):
    add(lake, *[(label, 40 + 30 * i, 55 + 30 * i) for i, label in enumerate(labels)])
    lake.run({"event_rates": {"labels": {"rate": pattern}}})
    assert lake.table("event_rates")["per_hour"].item() == pytest.approx(15 * count)


def test_a_pattern_that_crosses_kinds_gets_a_warning(lake):
    add(lake, ("Obstructive Apnea", 40, 55), ("Obstructive Hypopnea", 100, 115))
    with warns("'obstructive' finds events of several kinds"):
        lake.run({"event_rates": {"labels": "obstructive"}})
    add(lake, ("PLM", 150, 250), ("PLM-LM", 150, 152))  # a series, and its first movement
    with warns("'PLM' finds events of several kinds"):
        lake.run({"event_rates": {"labels": "PLM"}})


def test_a_lake_of_a_release_has_kinds_and_is_not_rewritten_by_reading(tmp_path):
    folder = shutil.copytree(LAKE, tmp_path / "lake")
    lake, before = sl.Lake(folder), snapshot(folder)
    assert set(lake.table("scored_events")["kind"]) == {"arousal"}
    assert lake.sql("select distinct kind from scored_events")["kind"].item() == "arousal"
    assert snapshot(folder) == before
    add(lake, ("Hypopnea", 40, 55), id="s01")
    first, second = map(pd.read_parquet, sorted(folder.glob("recordings/*/scored_events.parquet")))
    assert list(first) == list(second)
    assert set(second["kind"]) == {"arousal"}
    with warns("was corrected"):  # and not "the scored events changed"
        lake.table("event_rates", recordings="s02", analysis="recommended")


def test_the_manuals_step_supplies_events(tmp_path):
    page = (Path(__file__).parents[2] / "docs/clinical.md").read_text("utf-8")
    [example] = [code for code in re.findall(r"```python\n(.*?)```", page, re.S) if "@sl" in code]
    time = np.arange(3000) / 10
    is_paused = ((time > 60) & (time < 80)) | ((time > 220) & (time < 235))
    flow = edfio.EdfSignal(
        np.sin(np.pi * time / 2) * np.where(is_paused, 0.01, 1), 10, label="Flow"
    )
    edfio.Edf([flow]).write(tmp_path / "s.edf")
    lake = sl.Lake(tmp_path / "lake")
    with warnings.catch_warnings(action="ignore", category=sl.SleeplakeWarning):
        lake.ingest(tmp_path / "s.edf", hypnogram=sl.Hypnogram(STAGES))
    try:
        exec(example, {"sl": sl, "np": np, "lake": lake})
    finally:
        own_steps.clear()
    row = lake.table("clinical_indices").iloc[0]
    assert (row["scorer"], row["ahi_per_h"], row["ahi_rem_per_h"]) == ("pauses", 30, 60)


@pytest.mark.parametrize(("name", "published"), [("ucd020", 15), ("ucd024", 24)])
def test_the_ahi_of_the_ucd_database(data, tmp_path, name, published):
    folder, lake = data / "psg/ucd_spo2", sl.Lake(tmp_path / "lake")
    lake.ingest(folder / f"{name}.edf", hypnogram=folder / f"{name}.txt")
    lake.add_events(name, folder / f"{name}_events.csv")
    lake.run(RECIPE | {"event_rates": {"labels": AHI}})
    ahi = lake.table("clinical_indices")["ahi_per_h"].item()
    assert ahi == lake.table("event_rates")["per_hour"].item() == pytest.approx(published, abs=1)


def real_night(tmp_path, scoring, start, epochs):
    lake = sl.Lake(tmp_path / "lake")
    with warnings.catch_warnings(action="ignore", category=sl.SleeplakeWarning):
        lake.ingest(oximeter(tmp_path / "s.edf", 30 * epochs, start), hypnogram=scoring)
    return lake


def test_domino(data, tmp_path):
    folder, lake = data / "psg/domino", sl.Lake(tmp_path / "lake")
    [profile], [flow] = folder.glob("Sleep*"), folder.glob("Flow*")
    with warnings.catch_warnings(action="ignore", category=sl.SleeplakeWarning):
        lake.ingest(folder / "AP05.edf", hypnogram=profile)
    lake.add_events("AP05", flow)
    stages = dict(re.findall(r" (\d\d:\d\d:\d\d),000; (\w+)", profile.read_text()))
    asleep = {time for time, stage in stages.items() if stage in ("N1", "N2", "N3", "N4", "REM")}
    rows = re.findall(r" ([\d:]+),\d+-([\d:]+),\d+; *\d+;([\w ]+);", flow.read_text())
    assert len(rows) == 321
    counts = Counter(
        label
        for *times, label in rows
        if any(time[:6] + ("00" if time[6:] < "30" else "30") in asleep for time in times)
    )
    row, hours = indices(lake), len(asleep) / 120
    assert row["n_hypopnoeas"] == counts["Hypopnea"]
    assert row["obstructive_apnoea_index_per_h"] == pytest.approx(
        counts["Obstructive Apnea"] / hours
    )
    assert row["ahi_per_h"] == pytest.approx((counts.total() - counts["Body event"]) / hours)


def test_isruc(data, tmp_path):
    file = data / "hypnograms/isruc/1_1.xlsx"
    sheet = pd.read_excel(file).query("Stage in ['W', 'N1', 'N2', 'N3', 'R']")
    asleep = sheet[sheet["Stage"] != "W"]
    counts = Counter(",".join(asleep["Events"].dropna().astype(str)).split(","))
    row, hours = indices(real_night(tmp_path, file, datetime(2009, 5, 18), 880)), len(asleep) / 120
    assert row["sleep_min"] == 308
    for index, labels in {
        "obstructive_apnoea": ["OA"],
        "central_apnoea": ["CA"],
        "mixed_apnoea": ["MA"],
        "hypopnoea": ["OH", "MH"],
        "arousal": ["AR"],
    }.items():
        expected = sum(counts[label] for label in labels) / hours
        assert row[f"{index}_index_per_h"] == pytest.approx(expected)


def test_noxturnal_has_arousals_and_no_ahi(data, tmp_path):
    [file] = (data / "hypnograms/noxturnal").iterdir()
    rows = pd.read_csv(file, encoding="utf-16", skiprows=[1], parse_dates=[0, 1], dayfirst=True)
    starts, ends, labels = (rows.iloc[:, column] for column in range(3))
    asleep = starts[labels.isin(["N1", "N2", "N3", "REM"])]
    is_in = starts.dt.floor("30s").isin(asleep) | ends.dt.floor("30s").isin(asleep)
    count = (is_in & (labels == "Micro-éveil")).sum()
    row = indices(real_night(tmp_path, file, starts[0].to_pydatetime(), 1500))
    assert row["arousal_index_per_h"] == pytest.approx(120 * count / len(asleep))
    assert np.isnan(row["ahi_per_h"])


def test_the_cap_phases_of_remlogic_are_no_arousals(data, tmp_path):
    file = data / "hypnograms/remlogic/fulltype_scorefile.txt"
    lake = real_night(tmp_path, file, datetime(2010, 1, 28, 22, 18, 17), 1100)
    events = lake.table("scored_events")
    assert len(events) == len(re.findall(r"\tMCAP-A\d\t", file.read_text()))
    assert events["kind"].isna().all()
    assert lake.run(RECIPE).status.tolist() == ["skipped"]


@pytest.fixture
def mixed(lake, tmp_path):
    """``s`` has an apnoea, ``aroused`` only an arousal, and ``calm`` nothing."""
    for id, seconds in [("aroused", 301), ("calm", 302)]:
        lake.ingest(oximeter(tmp_path / f"{id}.edf", seconds), hypnogram=sl.Hypnogram(STAGES))
    add(lake, ("Obstructive Apnea", 40, 55), scorer="tech")
    add(lake, ("Arousal", 40, 45), id="aroused", scorer="tech")
    return lake


def test_a_query_of_the_ahi_names_the_nights_without_one(mixed):
    mixed.run(RECIPE)
    for query in (
        lambda: mixed.measure("clinical_indices", "ahi_per_h"),
        lambda: mixed.measure("clinical_indices", "ahi_per_h", period="halves"),
        lambda: mixed.wide("ahi_per_h"),
        lambda: mixed.table("clinical_indices"),
        lambda: mixed.sql("select avg(ahi_per_h) from clinical_indices"),
        lambda: sl.stats.describe(mixed, ["ahi_per_h"]),
    ):
        with warns("aroused, calm: Nights without any breathing event.*assume_scored"):
            query()
    with warnings.catch_warnings(action="error", category=sl.SleeplakeWarning):
        mixed.measure("clinical_indices", "arousal_index_per_h")
        mixed.wide("arousal_index_per_h")


@pytest.mark.parametrize("scorer", [None, "tech"])
def test_nights_that_are_said_to_be_scored_get_zero(mixed, scorer, tmp_path):
    with warns("aroused, calm: The indices of breathing are 0.*were forgotten"):
        mixed.run({"clinical_indices": {"assume_scored": "breathing", "scorer": scorer}})
    table = mixed.table("clinical_indices").set_index("recording").loc[["aroused", "calm", "s"]]
    assert table["ahi_per_h"].tolist() == table["obstructive_apnoea_index_per_h"].tolist()
    assert mixed.wide("ahi_per_h")["ahi_per_h"].tolist() == [0, 0, 15]
    np.testing.assert_equal(table["arousal_index_per_h"].to_numpy(), [15, np.nan, np.nan])
    halves = mixed.measure("clinical_indices", "ahi_per_h", period="halves")
    assert halves.values.tolist() == [[0, 0], [0, 0], [30, 0]]
    texts = [text.get_text() for text in sl.plot.night_page(mixed, "calm").findobj(Text)]
    assert "0.0/h" in "".join(texts)
    page = sl.write_report(mixed, tmp_path / "report").parent / "pages" / "calm.html"
    assert "cannot be shown" not in page.read_text("utf-8")


def test_no_zero_is_assumed_beside_doubtful_labels_or_for_a_misspelt_scorer(lake):
    both = {"assume_scored": ["breathing", "arousals"]}
    add(lake, ("Hypopnea", 220, 235), scorer="tech")
    with warns("arousals are 0"):
        assert indices(lake, **both)["arousal_index_per_h"] == 0
    for options, text in [({"scorer": "teck"}, "'tech'"), ({"assume_scored": True}, "arousals")]:
        with pytest.raises(sl.SleeplakeError, match=text):
            lake.run({"clinical_indices": both | options})
    add(lake, *[("Bezdech", start, start + 12) for start in range(40, 200, 30)])
    with warns("unless they are 'Bezdech'"):
        ran = lake.run({"clinical_indices": both | {"scorer": "manual"}})
    assert ran.status.tolist() == ["skipped"]


@pytest.mark.parametrize(
    ("label", "count", "seconds", "scorer"),
    [
        ("Bezdech", 6, 0, None),
        ("Bezdech", 4, 13, None),
        ("Hypopnea Desat", 6, 13, None),
        ("Hypopnea", 6, 13, "tech"),
    ],
)
def test_a_zero_names_the_events_that_put_it_in_doubt(lake, label, count, seconds, scorer):
    add(lake, ("Desaturation", 40, 55), scorer="tech")
    rows = [(label, start, start + seconds) for start in range(40, 40 + 30 * count, 30)]
    add(lake, *rows, scorer="other" if scorer else "tech")
    with warns(rf"are 0, because of assume_scored.*not counted: '{label}' \({count}\)\.$"):
        row = indices(lake, assume_scored="breathing", scorer=scorer)
    assert (row["scorer"], row["ahi_per_h"]) == ("tech", 0)
