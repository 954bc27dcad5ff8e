import shutil

import pytest

import sleeplake as sl
from tests.examples import write_night

SCRIPT = "<script>document.title = 'ran'</script><img src=x>"
OFFLINE = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture
def page():
    playwright = pytest.importorskip("playwright.sync_api", reason="needs the dev extra")
    if not (chromium := shutil.which("chromium")):
        pytest.skip("needs chromium on PATH")
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=chromium, args=OFFLINE)
        yield browser.new_page(offline=True)
        browser.close()


def images_shown(page):
    widths = page.eval_on_selector_all("img", "all => all.map(image => image.naturalWidth)")
    assert all(widths)
    return len(widths)


def test_the_report_sorts_links_and_keeps_text_as_text(page, tmp_path):
    lake, awkward = sl.Lake(tmp_path / "lake"), "o'neil & co (2)"
    people = {"a": {"age": 10}, "b": {}, awkward: {"age": 9, "group": SCRIPT}}
    for seed, (id, meta) in enumerate(people.items()):
        edf, hypnogram = write_night(tmp_path, seed=seed)
        lake.ingest(edf, hypnogram=hypnogram, id=id, meta={"group": "$x^$"} | meta)
    lake.run({"sleep_stats": {}, "psd": {}, "spindles": {}, "event_locked": {}})
    index = sl.write_report(lake)
    errors, requests = [], []
    page.on("console", lambda message: errors.append(message.text))
    page.on("pageerror", lambda error: errors.append(error))
    page.on("request", lambda request: requests.append(request.url))

    page.goto(index.as_uri())
    assert images_shown(page) == 3
    assert SCRIPT in page.inner_text("#recordings")
    assert "ran" not in page.title()
    links = page.locator("#recordings tbody a")
    for order in ([awkward, "a", "b"], ["a", awkward, "b"]):
        page.get_by_role("button", name="age", exact=True).click()
        assert links.all_inner_texts() == order

    page.get_by_role("link", name=awkward).click()
    page.wait_for_load_state()
    assert page.inner_text("h1") == awkward
    assert images_shown(page) == 3
    assert SCRIPT in page.inner_text("dl")
    page.get_by_role("link", name="All recordings").click()
    assert page.url == index.as_uri()

    assert not errors
    fetched = [url for url in requests if not url.startswith("data:")]
    assert len(fetched) == 3
    assert all(url.startswith(index.parent.as_uri()) for url in fetched)
