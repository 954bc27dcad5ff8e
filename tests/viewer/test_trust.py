"""No key changes a scoring unawares, and the page says only what is so."""

import re

import pandas as pd
import pytest

import sleeplake as sl
from tests.viewer.helpers import Client
from tests.viewer.tab import expect

UNSCORED = -2
pytestmark = pytest.mark.filterwarnings("ignore::sleeplake.errors.SleeplakeWarning")


def stages(lake, scorer="anna"):
    return lake.hypnogram("s01", scorer=scorer).stages.tolist()


def stop_clock(tab):
    """Then the page neither asks for changes nor finds a pause in typing, until it is told to."""
    tab.page.clock.pause_at(tab.page.evaluate("Date.now() / 1000") + 5)
    return tab


def sign_as(tab, name, origin):
    tab.page.fill("#name", name)
    tab.page.select_option("#origin", origin)
    tab.page.get_by_role("button", name="Start", exact=True).click()
    expect(tab.page.locator("#signing")).to_be_hidden()


@pytest.fixture
def scorer(lake, viewing, tab):
    opened = tab(viewing(lake))
    opened.page.clock.install()
    opened.open().sign()
    return opened


@pytest.mark.core
def test_typing_on_a_selection_never_scores_or_marks(scorer, lake):
    labels = ["arousal", "bruxism", "G", "Eye 2", "-ve wave"]
    for row, label in enumerate(labels):
        scorer.drag(row, 5 + row, 9 + row)
        scorer.page.keyboard.type(label[0])
        expect(scorer.page.locator("#label")).to_have_value(label[0])  # however long the pause
        scorer.page.keyboard.type(label[1:])
        scorer.press("Enter")
    scorer.page.mouse.click(50, scorer.spot(3, 5)[1])
    scorer.page.keyboard.type("bad wire")
    scorer.press("Control+b")
    scorer.saved()
    assert stages(lake) == [UNSCORED] * 20
    assert set(lake.table("scored_events").query("scorer == 'anna'").label) == set(labels)
    assert lake.mark("s01").note.tolist() == ["bad wire (anna)"]


def test_a_label_scores_nothing_when_the_drag_goes_wrong(scorer, lake):
    mouse, keyboard = scorer.page.mouse, scorer.page.keyboard
    mouse.move(*scorer.spot(2, 5))
    mouse.down()
    mouse.move(*scorer.spot(2, 9))
    keyboard.type("ar")  # before the button is up
    mouse.up()
    keyboard.type("ousal\n")
    scorer.drag(2, 15, 15.02)  # so short that it is a click
    keyboard.type("arousal")
    scorer.shows("#notice", "That key was ignored")
    scorer.press("Escape")

    held = []
    scorer.intercept(re.compile(r"/page\?.*start%22%3A570"), lambda route: held.append(route))
    with scorer.page.expect_request(re.compile("start%22%3A570")):
        keyboard.press("End")
    scorer.drag(2, 20, 25)  # on the old page, which the new one takes away
    keyboard.type("wi")
    held[0].continue_()
    expect(scorer.settled().page.locator("#inspector")).to_be_hidden()
    scorer.press("x", "Backspace", "r", "e", "Home", "3")
    scorer.saved()
    assert stages(lake) == [3] + [UNSCORED] * 19
    assert lake.table("scored_events").query("scorer == 'anna'").label.tolist() == ["arousal"]


def test_the_box_of_a_selection_follows_the_window(scorer):
    scorer.drag(4, 20, 25)
    scorer.page.set_viewport_size({"width": 1100, "height": 560})
    (left, y), (right, _) = scorer.spot(4, 20), scorer.spot(4, 25)
    scorer.page.evaluate("new Promise(r => requestAnimationFrame(() => requestAnimationFrame(r)))")
    box = scorer.page.locator("#selection").bounding_box()
    drawn = (box["x"], box["x"] + box["width"], box["y"] + box["height"] / 2)
    assert drawn == pytest.approx((left, right, y), abs=1.5)


def test_panels_and_boxes_keep_their_keys_and_give_them_back(scorer, lake):
    scorer.press("v")
    expect(scorer.page.locator("#reviewed")).to_be_visible()
    scorer.settled().press("a", "r")
    scorer.shows("#notice", "K accepts and J rejects")
    scorer.press("v", "t", "1", "2", "Enter", "t", "3", "Escape", "2")
    scorer.page.select_option("#montage", "chosen")
    scorer.page.keyboard.type("a2")
    scorer.page.get_by_role("button", name="Done").click()
    expect(scorer.page.locator("#choosing")).to_be_hidden()
    scorer.settled().press("m", "3")
    scorer.saved()
    assert stages(lake) == [UNSCORED] * 11 + [2, 3] + [UNSCORED] * 7


def test_a_reload_keeps_the_name_though_another_tab_has_signed(scorer, tab):
    other = tab(scorer.url).open()
    other.page.click("#sign")
    sign_as(other, "ben", "empty")
    scorer.open().shows("#sign", "Scorer: anna")


def test_a_closed_drop_down_hands_the_keyboard_back(scorer, lake):
    for control, key in (("#gain", "2"), ("#length", "1"), ("#reference", "a")):
        before = scorer.page.input_value(control)
        scorer.page.focus(control)  # as it is left by choosing what was chosen already
        scorer.press(key)
        assert scorer.page.input_value(control) == before
    scorer.saved()
    assert stages(lake)[:4] == [2, 1, -1, UNSCORED]


@pytest.mark.core
def test_undo_and_redo_are_of_the_last_action_of_this_scorer(scorer, lake):
    scorer.press("2", "3", "Home", "2", "z")
    scorer.saved()
    assert stages(lake)[:2] == [2, 3]  # only the confirming was undone
    scorer.shows("#epoch", "Epoch 1 of")
    scorer.press("z", "z", "Shift+Z")
    scorer.saved()
    assert stages(lake)[:2] == [2, UNSCORED]
    scorer.page.click("#sign")
    sign_as(scorer, "ben", "empty")
    scorer.press("z")
    scorer.shows("#notice", "nothing to undo")
    scorer.page.click("#sign")
    sign_as(scorer, "anna", "own")
    scorer.press("Control+Shift+Z")
    scorer.saved()
    assert (stages(lake)[:2], set(stages(lake, "ben"))) == ([2, 3], {UNSCORED})


def test_keys_score_no_epoch_that_is_not_on_the_screen(scorer, lake):
    held = []
    scorer.intercept(re.compile(r"/page\?"), lambda route: held.append(route))
    for key in ("End", "2", "2"):
        scorer.page.keyboard.press(key)
    scorer.shows("#banners", "Not saved: epoch 20. The key came before")
    assert stages(lake) == [UNSCORED] * 20


def test_a_long_page_is_typed_ahead_and_a_key_that_slips_is_said(scorer, lake):
    held, is_stalled = [], True
    scorer.open("length=120").intercept(
        re.compile(r"/page\?"),
        lambda route: held.append(route) if is_stalled else route.continue_(),
    )
    scorer.page.keyboard.type("w12")  # the page shows epochs 1 and 2, and half of the third
    scorer.shows("#banners", "Not saved: epoch 3.")
    is_stalled = False
    for route in held:
        route.continue_()
    scorer.settled().press("3")
    scorer.saved()
    assert stages(lake)[:4] == [0, 1, 3, UNSCORED]
    scorer.shows("#notice", "too early for epoch 3")


def test_the_last_epoch_is_not_overwritten(scorer, lake):
    scorer.press("End", "ArrowLeft", "2", "3", "w", "ArrowRight", "w")
    scorer.saved()
    assert stages(lake)[-2:] == [2, 3]
    scorer.shows("#notice", "That was the last epoch")
    scorer.press("z", "r")
    scorer.saved()
    assert stages(lake)[-2:] == [2, 4]


@pytest.mark.parametrize("lights", [{}, {"lights_off": 135.5, "lights_on": 500}])
def test_a_copy_and_its_exports_have_the_statistics_of_the_original(
    lake, viewing, tab, tmp_path, lights
):
    late = sl.Hypnogram(["W"] * 3 + ["N2"] * 9 + ["W"] * 2, 30, 127, **lights)
    lake.add_hypnogram("s01", late, scorer="late")
    scorer = tab(viewing(lake)).open()
    scorer.sign("copy:late", use=True)
    scorer.press("Home", "w", "z")
    scorer.saved()
    pd.testing.assert_series_equal(sl.sleep_stats(lake.hypnogram("s01")), sl.sleep_stats(late))
    for kind in ("text", "EDF+"):
        with scorer.page.expect_download() as download:
            scorer.page.get_by_role("link", name=kind).click()
        download.value.save_as(file := tmp_path / download.value.suggested_filename)
        back = sl.read_hypnogram(file)
        assert (back.stages.tolist(), back.offset) == (late.stages.tolist(), 127)
        assert (back.lights_off, back.lights_on) == (late.lights_off, late.lights_on)


def test_an_export_waits_for_the_last_stages(scorer):
    held = []
    scorer.intercept("**/score", lambda route: route.continue_() if held else held.append(route))
    scorer.press("2", "3")
    with scorer.page.expect_download() as download:
        scorer.page.get_by_role("link", name="text").click()
        scorer.shows("#saved", "Saving")
        held[0].continue_()
    assert download.value.path().read_text().splitlines()[1:3] == ["0\t30\tN2", "30\t30\tN3"]


def test_an_unfinished_scoring_in_use_is_said_and_can_be_taken_back(scorer, lake):
    scorer.press("2", "2")
    scorer.page.click("#use")
    scorer.saved()
    scorer.shows("#footer", "Only 2 of 20 scored")
    for use in (
        lambda: lake.run({"sleep_stats": {}, "name": "few"}),
        lambda: lake.use_scorer("s01", "anna"),
    ):
        with pytest.warns(sl.SleeplakeWarning, match="'anna', in which only 2 of 20 epochs"):
            use()
    scorer.shows("#findings", "only 2 of 20 epochs")
    scorer.press("z")
    scorer.saved()
    expect(scorer.page.locator("#findings")).not_to_contain_text("only 2 of 20")
    assert lake.hypnogram("s01") == lake.hypnogram("s01", scorer="simulator")
    expect(scorer.page.locator("#unfinished")).to_be_hidden()
    scorer.open().page.select_option("#active", "model")
    scorer.saved()
    assert lake.hypnogram("s01") == lake.hypnogram("s01", scorer="model")


def test_confirming_a_stage_finds_that_the_lake_has_another(scorer):
    scorer.press("2", "Home")
    scorer.saved()
    Client(stop_clock(scorer).url).edit("score", epoch=0, was=2, stage=4)
    scorer.press("2")
    scorer.shows("#banners", "Not saved: epoch 1. Epoch 1 was set to REM")


def test_a_busy_tab_names_what_another_has_changed(scorer):
    for epoch in (7, 8, 11):
        Client(scorer.url).edit("score", epoch=epoch, was=UNSCORED, stage=4)
    stop_clock(scorer).press("2")
    scorer.saved()
    scorer.shows("#banners", "has changed epochs 8–9, 12.")


@pytest.mark.core
def test_every_refused_edit_stays_named_until_it_is_made_again(scorer):
    refusal = {"status": 400, "json": {"error": "The disk is full."}}
    scorer.intercept("**/score", lambda route: route.fulfill(**refusal))
    scorer.press(*"22222", "ArrowRight", "2")
    scorer.shows("#banners", "Not saved: epochs 1–5, 7. The disk is full.")
    scorer.page.unroute("**/score")
    scorer.press("z")
    scorer.shows("#notice", "epoch 7 had not been saved")
    scorer.press("Home", "3")
    expect(scorer.page.locator("#saved")).to_have_text("5 edits not saved")
    scorer.open().shows("#banners", "Not saved: epochs 2–5, 7.")


def test_starting_a_scoring_reports_no_other_tab(lake, viewing, tab):
    scorer = tab(viewing(lake))
    scorer.page.add_init_script("localStorage.setItem('scorer', 'anna')")
    scorer.open().intercept("**/start", lambda route: None)
    scorer.page.click("#sign")
    scorer.page.get_by_role("button", name="Start", exact=True).click()
    Client(scorer.url).edit("start", copy="", use=False)  # as the held request would
    scorer.shows("#sign", "Scorer: anna")  # the regular check came before the answer
    assert "Another tab" not in scorer.page.inner_text("#banners")


def test_the_first_mark_is_made_and_none_is_idle(lake, viewing, tab):
    lake.mark("s01", channels="C4")
    marker = tab(viewing(lake)).open()
    marker.drag(2, 5, 9)
    marker.press("Control+b")
    sign_as(marker, "anna", "none")
    marker.saved()
    assert lake.mark("s01").channel.tolist() == ["C4", "F4"]
    marker.open("montage=chosen&channels=C4,Cz").drag(0, 5, 9)
    marker.press("Control+g")
    marker.shows("#banners", "bad all night")
    assert len(lake.mark("s01")) == 2
    marker.drag(0, 5, 9)
    marker.press("Control+Shift+G")
    marker.hovers_over(1, 7, "given back")
    marker.hovers_over(0, 7, "bad all night")
    assert "given back" not in marker.page.inner_text("#pointer")


@pytest.mark.parametrize(("key", "kind"), [("u", "uncertain"), ("d", "disputed")])
def test_review_passes_no_epoch_and_counts_down(lake, viewing, tab, key, kind):
    doubtful, chances = [3, 4, 5, 9], [[0, 0, 1, 0, 0]] * 20
    chances = [[0.5, 0, 0.4, 0.1, 0] if i in doubtful else row for i, row in enumerate(chances)]
    guessed = [0 if i in doubtful else 2 for i in range(20)]
    lake.add_hypnogram("s01", sl.Hypnogram(guessed, 30, 0, probabilities=chances), scorer="guess")
    lake.add_hypnogram("s01", sl.Hypnogram([2] * 20, 30, 0), scorer="plain")
    scorer = tab(viewing(lake)).open()
    scorer.sign("copy:plain")
    scorer.page.select_option("#other", "guess")
    for done, epoch in enumerate(doubtful):
        scorer.press(key)
        scorer.shows("#epoch", f"Epoch {epoch + 1} of")
        scorer.shows(f"#{kind}", f"{4 - done} {kind}")
        scorer.press("2")
    scorer.press(key)
    scorer.shows("#notice", f"No {kind} epoch is left")
    scorer.press("z")
    scorer.shows(f"#{kind}", f"1 {kind}")


def test_blind_is_chosen_before_a_night_opens_and_outlasts_the_port(analysed, viewing, tab):
    first = tab(viewing(analysed))
    first.page.goto(first.url)
    first.page.get_by_label("Blind: open nights").check()
    second = tab(viewing(analysed)).open()
    expect(second.page.locator("#blind")).to_be_checked()
    second.press("h")
    expect(second.page.locator("#chances")).to_be_visible()
    third = tab(viewing(analysed, recording="s01", blind=True))
    third.page.goto(third.url)
    expect(third.settled().page.locator("#chances")).to_be_hidden()
