import json
import os
import shutil
import zipfile

import pytest

from tests.workspaces import normsys, sample, signal, workspace, written

_QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]


@pytest.fixture
def page():
    from playwright.sync_api import expect, sync_playwright

    browser = (
        os.environ.get("HEPSL_CHROMIUM")
        or shutil.which("chromium")
        or shutil.which("chromium-browser")
        or shutil.which("google-chrome")
    )
    if browser is None:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(
            "Chromium is not on PATH; HEPSL_CHROMIUM names it"
        )
    expect.set_options(timeout=180_000)
    with sync_playwright() as playwright:
        opened = playwright.chromium.launch(executable_path=browser, args=_QUIET).new_page(
            viewport={"width": 1200, "height": 900}
        )
        strays = []
        opened.on("pageerror", strays.append)
        opened.on("dialog", strays.append)
        opened.on(
            "request",
            lambda request: (
                request.url.startswith(("http://127.0.0.1:", "data:")) or strays.append(request.url)
            ),
        )
        yield opened
        assert not strays


def test_from_the_example_to_the_submission(page, server, tmp_path):
    from playwright.sync_api import expect

    page.goto(server.url)
    page.get_by_role("button", name="Use the built-in example").click()
    expect(page.get_by_label("Role of CR_top")).to_have_value("control")
    page.locator("#patch").select_option("signal_1100_0")
    expect(page.locator("#release")).to_be_enabled()
    page.get_by_label("Role of CR_zjets").select_option("signal")
    page.screenshot(path=tmp_path / "setup.png")
    page.get_by_role("button", name="Release").click()
    expect(page.locator("#task")).to_contain_text(" of ")
    page.screenshot(path=tmp_path / "progress.png")
    expect(page.locator("#state")).to_have_text("passed")
    page.goto(page.locator("#link").input_value())
    expect(page.frame_locator("#report").locator("body")).to_contain_text("tuned on: signal_1100_0")
    page.screenshot(path=tmp_path / "report.png")
    with page.expect_download() as download:
        page.get_by_role("link", name="Download the HEPData submission").click()
    with zipfile.ZipFile(download.value.path()) as archive:
        assert "CR_zjets" in json.loads(archive.read("sl.json"))["bins"]


def test_signing_in_dropping_a_file_and_names_as_text(page, serve, tmp_path):
    from playwright.sync_api import expect

    name = "<img src=x onerror=alert(1)>"
    document = workspace(**{name: ([12], signal([4]), sample(name, [10], normsys("x", 0.8, 1.2)))})
    page.goto(serve("--token", "sesame").url)
    page.locator("#token").fill("sesame")
    page.get_by_role("button", name="Sign in").click()
    expect(page.locator("#drop")).to_be_visible()
    make = "([text, name]) => { const moved = new DataTransfer(); moved.items.add(new File([text], name)); return moved; }"
    page.dispatch_event(
        "#drop", "drop", {"dataTransfer": page.evaluate_handle(make, [json.dumps(document), f"{name}.json"])}
    )
    expect(page.locator("#channels")).to_contain_text(name)
    expect(page.locator("#chosen")).to_have_text(f"{name}.json")
    page.locator("#files").set_input_files(written(tmp_path, {"format": "hepsl.sll"}))
    expect(page.locator("#error")).to_contain_text("did you mean")
    page.screenshot(path=tmp_path / "error.png")
    assert page.locator("img").count() == 0
