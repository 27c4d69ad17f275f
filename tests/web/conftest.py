import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from stream_agg._engine.warmup import compile_kernels
from tests.web.serving import PATIENCE_S, Command, Site

expect.set_options(timeout=1000 * PATIENCE_S)


# Not for the session: while Playwright runs, no other test can start an event loop in this thread.
@pytest.fixture(scope="module")
def browser():
    names = ("chromium", "chromium-browser", "google-chrome")
    path = next(filter(None, map(shutil.which, names)), None)
    assert path, "the map's tests need Chromium: install it, or run scripts/test"
    with sync_playwright() as playwright:
        running = playwright.chromium.launch(executable_path=path, args=["--disable-gpu"])
        yield running
        running.close()


@pytest.fixture
def page(browser):
    """Fails the test on a script error, a breach of the page's policy or a request off loopback."""
    context = browser.new_context(viewport={"width": 1280, "height": 800}, reduced_motion="reduce")
    context.set_default_timeout(1000 * PATIENCE_S)
    opened, faults = context.new_page(), []

    def note_message(message):
        if "Content Security Policy" in message.text:
            faults.append(message.text)

    def note_request(request):
        if not request.url.startswith(("http://127.0.0.1:", "data:")):
            faults.append(request.url)

    opened.on("pageerror", faults.append)
    opened.on("console", note_message)
    opened.on("request", note_request)
    yield opened
    context.close()
    assert not faults


@pytest.fixture
def make_site():
    sites = []

    def make(*arguments, **options):
        sites.append(Site(*arguments, **options))
        sites[-1].start()
        return sites[-1]

    yield make
    for running in sites:
        running.stop()


@pytest.fixture
def site(make_site):
    return make_site()


@pytest.fixture(scope="session")
def compiled():
    compile_kernels(print)


@pytest.fixture
def start(tmp_path):
    """Starts `demo` or `view`, and returns once it serves."""
    commands = []

    def run(*words, **options):
        commands.append(Command(tmp_path / f"{len(commands)}.log", *words, **options))
        commands[-1].wait_until_serving()
        return commands[-1]

    yield run
    for command in commands:
        command.stop()
