"""Every kind of report, as its command writes it, in headless Chromium."""

import shutil
from pathlib import Path

import pytest
from playwright.sync_api import sync_playwright

FIXTURES = Path(__file__).parents[2] / "fixtures/v1"
NAME = "<script>alert(1)</script> $x^$ & 标签"
FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
SMALL = ["--symbols", 5000, "--set", f"name={NAME}"]
COMMANDS = {
    "link": ["run", "ideal", *SMALL],
    "gen2": ["analyze", "GEN2", "--protocol", "gen2", "--sample-rate", "2e6"],
    "design": ["design", "--topology", "bank", "--switches", 2, "--effort", 0.1],
    "sweep": ["report", FIXTURES / "sweep"],
    "comparison": ["report", FIXTURES / "comparison"],
    "validation": ["validate", "--only", "alphabets"],
}


@pytest.fixture(scope="module")
def browser(need):
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=need("chromium"), args=FLAGS)
        yield browser
        browser.close()


@pytest.mark.parametrize("kind", COMMANDS)
def test_a_report_loads_alone_with_no_error_and_no_request(kind, cli, browser, tmp_path, request):
    words = list(COMMANDS[kind])
    if kind == "gen2":
        words[1] = request.getfixturevalue("shared") / "recordings/gen2_fm0_envelope.mat"
    outcome = cli(*words, "--out", "out")
    assert outcome.code == 0, outcome.err
    alone = Path(shutil.copy(tmp_path / "out/report.html", tmp_path))

    # The page's own policy would stop a request before it could be seen.
    with browser.new_context(offline=True, bypass_csp=True) as context:
        page, trouble, requests = context.new_page(), [], []
        for event in ("console", "pageerror", "dialog", "requestfailed"):
            page.on(event, lambda what: trouble.append(what))
        page.on("request", lambda sent: requests.append(sent.url))
        page.goto(alone.as_uri())
        assert trouble == []
        assert [url for url in requests if not url.startswith("data:")] == [alone.as_uri()]

        widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
        assert widths
        assert min(widths) > 0
        assert page.locator("script").count() == 0
        assert page.locator("h1 + .conclusion").inner_text().endswith(".")
        assert "bstag 0." in page.locator("section").last.inner_text()
        if kind == "link":
            assert NAME in page.locator("h1").inner_text()
        if kind == "gen2":
            assert "300833B2DDD9014000000000" in page.locator("main").inner_text()
        links = page.evaluate("[...document.links].map(link => link.getAttribute('href'))")
        assert all((tmp_path / "out" / link).stat().st_size for link in links)
        assert sum(link.endswith(".pdf") for link in links) == len(widths)

        page.emulate_media(media="print")
        page.set_viewport_size({"width": 658, "height": 1000})  # A4, less the margins
        assert page.evaluate("document.documentElement.scrollWidth") == 658
