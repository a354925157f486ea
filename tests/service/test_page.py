import json
import os
import shutil
import zipfile

import pytest

from tests.service.test_uploads import REGIONS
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
    expect(page.locator("#state")).to_contain_text("passed")
    page.goto(page.locator("#link").input_value())
    expect(page.frame_locator("#report").locator("body")).to_contain_text("signal_1100_0")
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
    page.locator("#chosen .unreadable button").click()
    expect(page.locator("#release")).to_be_enabled()
    expect(page.locator("#chosen")).to_have_text(f"{name}.json")


def fits_the_screen(page):
    return page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_an_archive_of_two_models_on_a_phone(page, server, tmp_path):
    """Pick, describe, release with one click, change, and delete."""
    from playwright.sync_api import expect

    page.set_viewport_size({"width": 390, "height": 800})
    page.goto(server.url)
    expect(page.locator("#drop")).to_be_visible()
    (tmp_path / "regions.zip").write_bytes(REGIONS)
    page.locator("#files").set_input_files(tmp_path / "regions.zip")
    page.locator("#member").select_option(label="B/BkgOnly.json")
    page.locator("#patch").select_option(label="heavy")
    expect(page.locator("#size")).to_contain_text("parameter of interest")
    page.get_by_text("HEPData metadata").click()
    page.get_by_label("Collision energy").fill("13000")
    page.get_by_label("Title").fill("Region B")
    page.get_by_text("More options", exact=True).click()
    assert fits_the_screen(page)
    page.locator("#options").press_sequentially('{"forms": ["slls"]}')
    page.locator("#release").click()
    expect(page.locator("#verdicts")).to_contain_text("SLLS passed")
    assert fits_the_screen(page)
    job = {"id": page.url.rpartition("=")[2]}
    assert "13000" in server.output(job, "hepdata/submission.yaml").text
    assert server.client.get(f"/v1/jobs/{job['id']}").json()["options"]["member"] == "B/BkgOnly.json"

    page.get_by_role("link", name="Change and run again").click()
    expect(page.locator("#patch")).to_have_value("patch.heavy.json")
    expect(page.get_by_label("Collision energy")).to_have_value("13000")
    assert json.loads(page.locator("#options").input_value()) == {"forms": ["slls"]}
    listed = page.locator("#recent tr", has_text="Release: Region B")
    expect(listed).to_contain_text("B/BkgOnly.json")
    assert fits_the_screen(page)
    listed.get_by_role("button", name="Delete").click()
    listed.get_by_role("button", name="Really delete?").click()
    expect(listed).to_have_count(0)
    assert server.client.get(f"/v1/jobs/{job['id']}").status_code == 404


def test_all_models_of_an_archive_with_a_partial_verdict(page, server, tmp_path):
    from playwright.sync_api import expect

    page.goto(server.url)
    expect(page.locator("#drop")).to_be_visible()
    (tmp_path / "regions.zip").write_bytes(REGIONS)
    page.locator("#files").set_input_files(tmp_path / "regions.zip")
    page.locator("#member").select_option(label="all 2 of regions.zip, in one submission")
    expect(page.locator("#together")).to_contain_text("A, B")
    page.get_by_text("More options", exact=True).click()
    page.get_by_label("Skip other signals").check()
    page.locator("#options").fill('{"forms": ["slls"]}')
    page.locator("#release").click()
    expect(page.locator("#state")).to_have_text("passed (partial)")
    assert page.locator("#verdicts b").all_inner_texts() == ["A SLLS", "B SLLS"]
    report = page.frame_locator("#report")
    report.get_by_role("link", name="B").click()
    expect(report.locator(".card")).to_contain_text("as asked with “Skip other signals”")


def test_verdicts_and_messages_as_the_page_words_them(page, server):
    from playwright.sync_api import expect

    job = {
        **{"id": "a", "kind": "release", "state": "done", "passed": True, "files": ["w.json"], "options": {}},
        "outputs": ["sl.json", "slls.json"],
        "diagnostics": [
            {
                "code": "a",
                "level": "note",
                "text": "pick one with --member: a--b, or set --t-tolerance; see `hepsl prune --drop`",
            },
            {"code": "b", "level": "warning", "text": "in doubt"},
        ],
        "verdicts": [
            {"form": "sl", "folder": "", "passed": False, "partial": True},
            {"form": "slls", "folder": "", "passed": True, "partial": True},
        ],
    }
    page.route("**/v1/jobs/a", lambda route: route.fulfill(json=job))
    page.goto(f"{server.url}/?job=a")
    expect(page.locator("#state")).to_have_text("1 of 2 forms passed")
    assert page.locator("#verdicts .badge").all_inner_texts() == ["failed", "passed (partial)"]
    assert page.locator("a[download]").all_inner_texts() == ["sl.json (failed validation)", "slls.json"]
    assert page.locator(".good").count() == 0
    assert page.locator("#job-notes .warning").all_inner_texts() == ["warning: in doubt"]
    assert page.locator("#job-notes li").first.inner_text() == (
        'pick one with “Model”: a--b, or set "t_tolerance" in the JSON under More options; see `hepsl prune --drop`'
    )


@pytest.mark.slow
def test_a_measurement_from_the_example_to_its_summary(page, server, tmp_path):
    from playwright.sync_api import expect

    page.goto(server.url)
    page.get_by_role("button", name="Use an example measurement").click()
    expect(page.locator("#size")).to_contain_text("parameters of interest mu_1, mu_2")
    page.get_by_label("Release it as").select_option("measurement")
    page.screenshot(path=tmp_path / "setup.png")
    page.get_by_role("button", name="Release").click()
    expect(page.locator("#state")).to_have_text("passed")
    assert page.locator("#verdicts b").all_inner_texts() == ["SLLS", "Summary"]
    expect(page.locator("#verdicts")).to_contain_text("Its plain Gaussian fails")
    page.screenshot(path=tmp_path / "done.png")
    job = {"id": page.url.rpartition("=")[2]}
    again = server.finish("release", [("measurement.json", server.output(job, "measurement.json").content)])
    assert again["exit_status"] == 0 and [one["passed"] for one in again["verdicts"]] == [None]
    page.goto(f"{server.url}/?job={again['id']}")
    expect(page.locator("#state")).to_have_text("not validated against a full model")
