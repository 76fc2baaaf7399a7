import os
import shutil
from pathlib import Path

import pytest
from playwright.sync_api import sync_playwright

from pdifmp.report.page import render
from tests.helpers import chains
from tests.helpers.support import sweep

CHROMIUM = next(
    filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
)
OFFLINE = [
    "--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic",
    "--host-resolver-rules=MAP * ~NOTFOUND",
]  # fmt: skip
PAGES = "/report.html", "/elsewhere.html"


@pytest.fixture(scope="module")
def browser():
    if not CHROMIUM and not os.environ.get("CI"):
        pytest.skip("needs Chromium on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=OFFLINE)


@pytest.fixture
def view(browser):
    """Opens a dataset's report. The page may raise no error and request nothing but itself."""
    trouble = []

    def opened(ds, width=1100):
        Path("report.html").write_text(render(ds), encoding="utf-8")
        page = browser.new_page(viewport={"width": width, "height": 800})
        page.on("pageerror", trouble.append)
        page.on("dialog", trouble.append)
        page.on("console", lambda message: trouble.append(message.text))
        page.on(
            "request",
            lambda request: request.url.endswith(PAGES) or trouble.append(request.url),
        )
        page.goto(Path("report.html").absolute().as_uri())
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        return page

    yield opened
    for context in browser.contexts:
        context.close()
    assert not trouble


@pytest.fixture(scope="session")
def chain(run, tmp_path_factory):
    """Its first slice, which is also the middle one, has no jumps."""
    folder = tmp_path_factory.mktemp("chain")
    quoted = chains.two_sided(chains.contracts((14, 196), (170, 190, 210)))
    (folder / "chain.csv").write_text(quoted)
    spec = sweep(method="pde", exercise="american", rate=0.04, alpha=0.002, lambda0=[0, 5])
    return run(spec | {"cases": str(folder / "chain.csv")}, folder / "chain.zarr")


@pytest.fixture(scope="session")
def sample(run, tmp_path_factory):
    ranges = {"points": 16, "s0": [32, 48], "rate": [0, 0.1], "sigma": [0.1, 0.5]}
    spec = sweep(200, method=["ls", "european"], n_exercise=4) | {"sample": ranges}
    return run(spec, tmp_path_factory.mktemp("sample") / "sample.zarr")
