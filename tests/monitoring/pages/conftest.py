import pytest

from tests.support.browser import DESKTOP, chromium


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def visit(browser):
    """Open pages, none of which may throw, break its policy, open a dialog or call elsewhere."""
    pages, faults = [], []

    def visit(url, **options):
        home = url.partition("#")[0]

        def check_request(request):
            if not request.url.startswith((home, "blob:")):
                faults.append(request.url)

        def check_message(message):
            if message.type == "error" and "Failed to load resource" not in message.text:
                faults.append(message.text)

        # Far from UTC, so that any use of local time shows.
        page = browser.new_page(**(DESKTOP | {"timezone_id": "Asia/Kolkata"} | options))
        pages.append(page)
        page.on("request", check_request)
        page.on("console", check_message)
        page.on("pageerror", faults.append)
        page.on("dialog", faults.append)
        page.goto(url)
        return page

    yield visit
    for page in pages:
        page.close()
    assert faults == []
