import json
import os
import shutil
import zipfile

import pytest

from tests.service.conftest import SMALL
from tests.service.test_uploads import REGIONS, as_bytes, background, patchset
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
    expect(report.locator("body")).to_contain_text("--skip-reuse")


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
            {"code": "comment_kept", "level": "note", "text": "any wording"},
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
    notes = page.locator("#job-notes li").all_inner_texts()
    assert notes[0] == job["diagnostics"][0]["text"]
    assert notes[2].startswith("The abstract that you gave is not used")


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

    page.get_by_role("link", name="Change and run again").click()
    expect(page.locator("#release")).to_be_enabled()
    rows = "".join(f"mu_{bin},1,{bin / 10},0\n" for bin in range(1, 7))
    drop(page, {"p.csv": f"bin,SM,c,c^2\n{rows}".encode()})
    page.get_by_role("button", name="Fit the prediction").click()
    expect(page.locator("#summary")).to_contain_text("ndf = 5")


def drop(page, files):
    from playwright.sync_api import expect

    expect(page.locator("#drop")).to_be_visible()
    page.locator("#files").set_input_files(
        [{"name": name, "mimeType": "text/plain", "buffer": as_bytes(data)} for name, data in files.items()]
    )


def test_choices_outlast_a_stray_file_but_not_their_own(page, server):
    from playwright.sync_api import expect

    page.goto(server.url)
    drop(
        page,
        {
            "w.json": background(48),
            "s.json": patchset(9, 18),
            "cut.zip": REGIONS[:99],
            "n.txt": b"run n\n1 2",
        },
    )
    expect(page.locator("#error")).to_contain_text("cut.zip cannot be read. Remove it, or drop a good copy.")
    expect(page.locator("#signal option:checked")).to_have_text("none")
    expect(page.locator("#release")).to_be_disabled()
    page.get_by_label("Role of SR").select_option("control")
    page.locator("#patch").select_option("m18")
    page.locator("#chosen .unreadable button").dblclick()
    expect(page.locator("#release")).to_be_enabled()
    assert [page.locator(one).input_value() for one in ("#patch", "#channels select")] == ["m18", "control"]
    assert page.locator("#chosen li").count() == 3
    drop(page, {"s.json": patchset(9)})
    expect(page.locator("#told")).to_contain_text("no patch “m18”")
    expect(page.locator("#release")).to_be_enabled()
    expect(page.locator("#told")).to_contain_text("s.json has replaced the earlier file")
    assert page.locator("#patch").input_value() == ""


def test_energies_as_people_type_them(page, server):
    page.goto(server.url)
    read = """async (texts) => {
        const { energies } = await import("./numbers.js");
        return texts.map((text) => { try { return energies(text); } catch { return null; } });
    }"""
    meant = {
        **{key: [13600] for key in ["13,600", "13 600", "13600", "13.6 TeV", "1.36e4"]},
        **{key: [7000, 8000] for key in ["7000,8000", "7, 8 TeV", "7,000; 8,000"]},
        **dict.fromkeys(["13.6", "13,6", "13.600", "200,500", "13600 TeV", "0x10", "-1", "TeV"]),
        "10.58 GeV": [10.58],
    }
    assert dict(zip(meant, page.evaluate(read, list(meant)), strict=True)) == meant


def test_a_lost_upload_a_shared_job_and_its_deletion(page, serve, endless):
    from playwright.sync_api import expect

    server = serve()
    page.goto(server.url)
    page.route("**/v1/jobs", lambda route: route.abort(), times=1)
    drop(page, {"w.json": background(48)})
    with page.expect_response("**/v1/jobs") as retried:
        page.get_by_role("button", name="Try again").click()
    assert retried.value.json()["files"] == ["w.json"]

    job = endless(server).json()
    page.request.post(
        f"{server.url}/v1/jobs",
        multipart={
            "kind": "convert",
            "options": json.dumps(job["options"]),
            "files": {"name": SMALL[0], "mimeType": "text/plain", "buffer": SMALL[1]},
        },
    )
    page.goto(f"{server.url}/?job={job['id']}")
    expect(page.locator("#sharing")).to_contain_text("This job is shared")
    expect(page.locator("#cancel")).to_be_hidden()
    page.get_by_role("button", name="Delete").dblclick()
    expect(page.get_by_role("button", name="Really delete?")).to_be_enabled()
    assert server.wait(job, ["running"])["other_submitters"] == 1
    page.get_by_role("button", name="Really delete?").click()
    expect(page.locator("#drop")).to_be_visible()
    assert page.locator("#recent tr").count() == 0

    page.goto(f"{server.url}/?job={job['id']}")
    expect(page.locator("#state")).to_have_text("running")
    server.client.delete(f"/v1/jobs/{job['id']}")
    expect(page.locator("#state")).to_have_text("deleted")
    expect(page.locator("#working")).to_be_hidden()


@pytest.mark.slow
def test_a_reports_link_leads_through_the_sign_in(page, serve):
    server = serve("--token", "sesame")
    server.client.headers["Authorization"] = "Bearer sesame"
    job = server.finish(
        "release", [SMALL], {"forms": ["slls"], "skip_reuse": True, "title": "Behind a token"}
    )
    link = f"{server.url}/v1/jobs/{job['id']}/outputs/report.html"
    page.goto(link)
    page.locator("#token").fill("sesame")
    page.get_by_role("button", name="Sign in").click()
    page.wait_for_url(link)
    assert "Behind a token" in page.locator("body").inner_text()
