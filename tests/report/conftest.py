import shutil
from dataclasses import dataclass, field
from functools import cache

import pytest
from report.surveys import Published, edge_case, publish, summers

from seropool.simulate.example import write_example


@pytest.fixture(scope="session")
def example(tmp_path_factory):
    root = tmp_path_factory.mktemp("example")
    write_example(root)
    return Published.of(root)


@pytest.fixture(scope="session")
def survey(tmp_path_factory):
    """One of the edge cases by name, made on first use."""
    return cache(lambda name: edge_case(name, tmp_path_factory.mktemp("survey")))


@pytest.fixture(scope="session")
def weekly(tmp_path_factory):
    perfect = {"pcr": {"sensitivity": 1, "specificity": 1}}
    return publish(tmp_path_factory.mktemp("weekly"), summers(), assays=perfect)


@pytest.fixture(scope="module")
def browser():
    chromium = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
    if chromium is None:
        pytest.skip("the browser tests need `chromium` on PATH")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        # Playwright itself turns off background networking, sync and component updates.
        flags = ["--disable-gpu", "--disable-quic"]
        yield playwright.chromium.launch(executable_path=chromium, args=flags)


@dataclass
class Visit:
    page: object
    requests: list[str] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)
    """Console messages, uncaught exceptions and dialogs: a report has none."""

    def text(self, selector="body"):
        return " ".join(self.page.inner_text(selector).split())

    def rows(self, table):
        """The table's rows of figures, each as its cells' text by column heading."""
        return self.page.eval_on_selector(
            f"#{table}",
            """table => {
                const names = [...table.tHead.rows[0].cells].map(cell => cell.textContent.trim());
                return [...table.querySelectorAll("tbody tr:not(.group)")]
                    .filter(row => row.offsetHeight)
                    .map(row => Object.fromEntries(
                        [...row.cells].map((cell, at) => [names[at], cell.textContent.trim()])));
            }""",
        )


@pytest.fixture
def visit(browser):
    """Open a page in a browser that has no network."""
    contexts = []

    def open_page(path, width=1280, height=800, **options):
        size = {"width": width, "height": height}
        contexts.append(browser.new_context(viewport=size, offline=True, **options))
        contexts[-1].set_default_timeout(180_000)  # a busy machine is no fault of the page
        seen = Visit(page := contexts[-1].new_page())
        page.on("request", lambda request: seen.requests.append(request.url))
        page.on("console", lambda message: seen.errors.append(message.text))
        page.on("pageerror", lambda error: seen.errors.append(str(error)))
        page.on("dialog", lambda dialog: (seen.errors.append(dialog.message), dialog.dismiss()))
        page.goto(path.as_uri())
        return seen

    yield open_page
    for context in contexts:
        context.close()
