"""Driving the viewer in a browser."""

import pytest

ANY_ORIGIN = {"Access-Control-Allow-Origin": "*"}


def playwright():
    """Skips a test and not its module: of modules that one line skips, xdist reports only one."""
    return pytest.importorskip("playwright.sync_api", reason="needs the dev extra")


def expect(*arguments):
    playwright().expect.set_options(timeout=20_000)
    return playwright().expect(*arguments)


class Tab:
    """A page at laptop size, which notes every error and request."""

    def __init__(self, context, url):
        self.page, self.url, self.errors, self.requests = context.new_page(), url, [], []
        self.page.on("console", lambda message: self.errors.append(message.text))
        self.page.on("pageerror", lambda error: self.errors.append(error))
        self.page.on("request", lambda request: self.requests.append(request.url))

    def open(self, place=""):
        self.page.goto(f"{self.url}#recording=s01&{place}")
        self.page.reload()
        return self.settled()

    def settled(self):
        expect(self.page.locator("#traces")).to_have_attribute("aria-busy", "false")
        return self

    def shows(self, selector, text):
        expect(self.page.locator(selector)).to_contain_text(text)

    def press(self, *keys):
        for key in keys:
            self.page.keyboard.press(key)
            self.settled()

    def intercept(self, pattern, handler, *, times=None):
        """Route requests, and wait until that holds: the very next one can still slip through."""
        self.page.route(pattern, handler, times=times)
        self.page.route("**/probe", lambda route: route.fulfill(status=204, headers=ANY_ORIGIN))
        # The address is whole, for a tab that is still blank.
        probe = "url => fetch(url).then(answer => answer.status, () => 0)"
        assert any(self.page.evaluate(probe, f"{self.url}probe") == 204 for _ in range(100))

    def saved(self):
        expect(self.page.locator("#saved")).to_have_text("Saved")
        self.settled()

    def sign(self, origin="empty", *, use=False):
        self.page.click("#sign")
        self.page.fill("#name", "anna")
        self.page.select_option("#origin", origin)
        self.page.set_checked("#use-new", use)
        self.page.get_by_role("button", name="Start", exact=True).click()
        expect(self.page.locator("#signing")).to_be_hidden()

    def frame(self, expression):
        return self.page.evaluate(
            f"import('./frame.js').then(m => m.frameOf()).then(frame => {expression})"
        )

    def spot(self, row, time):
        x, y = self.frame(f"[frame.xOf({time}), frame.yOf({row})]")
        return x, y + self.page.locator("#traces").bounding_box()["y"]

    def drag(self, row, start, end):
        self.page.mouse.move(*self.spot(row, start))
        self.page.mouse.down()
        self.page.mouse.move(*self.spot(row, end))
        self.page.mouse.up()

    def hovers_over(self, row, time, text):
        """What was saved is drawn a moment later, and the bottom line follows only the mouse."""
        x, y = self.spot(row, time)
        for attempt in range(200):
            self.page.mouse.move(x + attempt % 2, y)
            if text in self.page.inner_text("#pointer"):
                return
            self.page.wait_for_timeout(100)
        pytest.fail(f"{text!r} is not under the mouse")

    def assert_clean(self):
        assert self.errors == []
        assert all(url.startswith((self.url, "blob:")) for url in self.requests)
        assert self.page.title() != "ran"
