import json
import time

import pytest

import hepsl
from hepsl import caps
from hepsl.errors import InputError
from hepsl.formats.files import confined_to
from hepsl.progress import reporting_progress
from hepsl.readers.detect import open_source
from hepsl.readers.options import ReadOptions
from tests.readers.hepdata.server import (
    KEY,
    MODEL,
    PAGE,
    SANDBOX,
    TABLE_NAME,
    WORKSPACE,
    Server,
    model_archive,
    shown_table,
    submission,
)
from tests.readers.hepdata.support import read
from tests.support import run_examples

pytestmark = pytest.mark.usefixtures("server")


def version_of(identifier, **options):
    return read(identifier, **options).record.m1[0] / 10


@pytest.mark.parametrize(
    ("identifier", "version"),
    [
        ("ins111", 2),
        ("100", 2),
        ("ins111v1", 1),
        ("100.v1", 1),
        ("hepdata:ins111", 2),
        (f"sandbox:{SANDBOX}", 1),
        ("10.17182/hepdata.100", 2),
        ("doi:10.17182/hepdata.100.v1", 1),
        ("10.17182/hepdata.100.v1/t1", 1),
        ("URL/record/ins111?version=1", 1),
        ("URL/record/ins111?table=Yields50%25a/2", 2),
        (f"URL/record/sandbox/{SANDBOX}", 1),
        ("URL/download/submission/ins111/1/yaml", 1),
        ("URL/download/table/ins111/Yields%2050%25%20a%2F2/1/csv", 1),
        ("URL/download/table/5001/yaml", 1),
        ("URL/record/data/100/5001/1/", 1),
        ("URL/record/data/100/5002/2/1", 2),
        (f"URL/record/data/{SANDBOX}/5001/1/0", 1),
        (f"URL/download/submission/{SANDBOX}/1/original", 1),
        (f"URL/record/100?version=3&observer_key={KEY}", 3),
        (f"URL/record/100?version=3&observer_key={KEY}&table=Yields 50%25 a/2", 3),
    ],
)
def test_identifiers(server, identifier, version):
    assert version_of(identifier.replace("URL", server.url)) == version


def test_addresses_of_the_public_site_mean_the_same_record():
    assert [version_of("ins111"), version_of("10.17182/hepdata.100.v1/t1")] == [2, 1]
    addresses = (
        "hepdata.net/record/ins111",
        "https://www.hepdata.net/record/ins111/",
        "https://doi.org/10.17182/hepdata.100.v1/t1",
    )
    assert [version_of(address, offline=True) for address in addresses] == [2, 2, 1]


def test_other_servers_are_not_asked(server):
    with Server() as other:
        other.start()
        server.outside = other.url
        with pytest.raises(InputError, match=f"a link to {other.url}"):
            read(f"{server.url}/record/resource/73")
        with pytest.raises(InputError, match="--hepdata-url"):
            read(f"{other.url}/record/ins111")
        other.shutdown()
    assert not other.requests


@pytest.mark.parametrize("tag", ["HistFactory", "gz", "HS3", "SimpleAnalysis"])
def test_a_record_gives_its_histfactory_archive_unless_tables_are_named(server, tag):
    server.model_type = tag
    for identifier in (
        "ins222",
        "10.17182/hepdata.200.v1/r2",
        f"{server.url}/record/resource/71?landing_page=true",
    ):
        assert read(identifier).kind == "binned"
    assert version_of("ins222", background="Background") == 1


def counting(observed):
    return json.dumps({**WORKSPACE, "observations": [{"name": "SR", "data": [observed]}]}).encode()


def observed_in(identifier, **options):
    return read(identifier, **options).spec.channels[0].observed[0]


HS3 = json.dumps({"metadata": {"hs3_version": "0.2"}, "distributions": []}).encode()
CODE = ("Analysis.cxx", b"process events\n", "SimpleAnalysis", "SimpleAnalysis code", None)


def test_a_model_attached_to_tables(run, server):
    server.extras = [
        CODE,
        *[("w.json", counting(61), "HistFactory", "", name) for name in (TABLE_NAME, "Other")],
    ]
    assert observed_in("ins111") == 61 and f"attached to '{TABLE_NAME}'" in read("ins111").said
    assert run("fetch", "10.17182/hepdata.100.v2/t1", "--likelihood", "--json").json["files"] == ["w.json"]


def test_models_of_one_name_on_two_tables_are_both_kept(run, server, tmp_path):
    server.extras = [("w.json", counting(n), "HistFactory", "", f"Table {n}") for n in (61, 62)]
    with pytest.raises(InputError, match=f"2 likelihoods.*{server.url}/record/resource/81"):
        read("ins111")
    found = run("fetch", "ins111", "-o", "all", "--json").json["likelihoods"]
    assert [observed_in(tmp_path / name) for name in found] == [61, 62]


def test_an_overridden_type_hides_no_model_and_a_member_picks_one(server):
    other = model_archive("RegionB", json.loads(counting(62)))
    server.extras = [("a.tgz", MODEL, "HistFactory", "", None), ("b.tgz", other, "SimpleAnalysis", "", None)]
    with pytest.raises(InputError, match="2 likelihoods"):
        read("ins111")
    assert [observed_in("ins111", member=name) for name in ("RegionA", "RegionB")] == [53, 62]


def test_a_tag_alone_makes_no_model(server):
    scan = ("scan.json", b'{"mu": [0, 1]}', "JSON", "Scan of the likelihoods", TABLE_NAME)
    server.extras = [CODE, ("README", b"On HS3", "HS3", "Notes on HS3", None), scan]
    assert version_of("ins111") == 2


def test_an_hs3_resource_is_found_and_comes_after_histfactory(run, server):
    server.extras = [("model.hs3.json", HS3, "HS3", "", None)]
    assert open_source("ins111", ReadOptions()).data == HS3
    server.extras.append(("w.json", counting(61), "HistFactory", "", None))
    options = {"cache_dir": "another"}
    assert observed_in("ins111", **options) == 61 and "model.hs3.json" in read("ins111", **options).said
    found = run("fetch", "ins111", "--likelihood", "--cache-dir", "another", "--json").json
    assert found["likelihoods"] == ["model.hs3.json", "w.json"]


@pytest.mark.parametrize("reply", [PAGE % b"Converter error encountered", shown_table(2, is_whole=False)])
def test_a_deferred_table_is_asked_for_whole(server, reply):
    server.faults = [("/download/table", lambda h: h.send(reply))]
    assert version_of(f"{server.url}/record/data/100/5002/2/") == 2
    assert server.requests[-1] == "/record/data/100/5002/2/1"


def test_a_saved_deferred_table_names_its_doi(tmp_path):
    (tmp_path / "table.json").write_text(json.dumps(shown_table(2, is_whole=False)))
    with pytest.raises(InputError, match=r"no rows.*give 10\.17182/hepdata\.100\.v2/t1 as the source"):
        read("table.json")


def test_a_table_of_another_record_as_a_role():
    assert read("ins111v1", signal="10.17182/hepdata.100.v2/t1:Background").record.signal[0] == 20


@pytest.mark.parametrize(
    ("identifier", "message"),
    [
        ("ins999", "no such record"),
        ("111", "no such record"),
        ("ins111v9", "no such record"),
        ("ins111v3", "not public"),
        ("300", "web page.*still being processed"),
        ("sandbox:5", "web page"),
        ("10.17182/hepdata.100.v1/t7", "no 't7'"),
        ("10.17182/hepdata.200.v1/r7", "no such resource"),
        ("URL/download/table/9/yaml", "status 500, in 3 attempts"),
        ("URL/search?q=x", "no HEPData identifier"),
    ],
)
def test_refusals(server, identifier, message):
    with pytest.raises(InputError, match=message):
        read(identifier.replace("URL", server.url))


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (lambda h: h.send(PAGE % b"Converter error encountered"), "could not find or convert"),
        (lambda h: h.attach(b"Traceback", "HEPData.html"), "could not find or convert"),
        (lambda h: h.attach(submission(100, 1), "HEPData-ins111-v1.zip"), "sent version 1 in place of 2"),
        (lambda h: h.send(submission(100, 2)[:80]), "damaged"),
        (lambda h: h.send({}), "not the archive"),
        (lambda h: h.send(b""), "empty"),
    ],
)
def test_failures_that_arrive_with_status_200_are_caught_and_not_cached(server, fault, message):
    server.faults = [("/download/", fault)]
    with pytest.raises(InputError, match=message):
        read("ins111")
    assert version_of("ins111") == 2


@pytest.mark.parametrize(
    "fault",
    [
        lambda h: h.send(b"", 503, Retry_After=0),
        lambda h: h.send(b"PK", Content_Length=500),
        lambda h: None,
        lambda h: time.sleep(0.7),
    ],
)
def test_passing_failures_are_retried(server, fault):
    server.faults = [("/download/", fault)]
    assert version_of("ins111", hepdata_timeout=0.5) == 2
    assert sum("/download/" in path for path in server.requests) >= 2


def test_retries_and_redirects_are_bounded(server):
    server.faults = [("/record/", lambda h: h.send(b"", 502))] * 9
    with pytest.raises(InputError, match="502"):
        read("ins111")
    assert len(server.requests) == 3
    server.faults = [("/record/", lambda h: h.send(b"", 302, Location=h.path))] * 99
    with pytest.raises(InputError, match="redirects"):
        read("ins111")


@pytest.mark.parametrize("length", [10**12, None])
def test_the_size_is_capped(server, monkeypatch, length):
    monkeypatch.setattr(caps, "FILE_BYTES", 5000)
    server.faults = [("/download/", lambda h: h.send(b"x" * 6000, Content_Length=length))]
    with pytest.raises(InputError, match="beyond the limit of 5,000"):
        read("ins111")


def test_the_cache_and_offline(server, tmp_path):
    with pytest.raises(InputError, match="not in the cache"):
        read("ins111", offline=True)
    assert version_of("ins111") == 2
    assert version_of("ins111v1") == 1
    server.reset()
    assert [version_of("ins111", offline=True), version_of("ins111v1"), server.requests] == [2, 1, []]
    assert version_of("ins111") == 2
    assert server.requests == ["/record/ins111?format=json"]
    for entry in (tmp_path / "cache").iterdir():
        entry.write_bytes(entry.read_bytes()[:-1])
    assert version_of("ins111v1") == 1


def test_a_sandbox_is_fetched_again(server):
    assert version_of(f"sandbox:{SANDBOX}") == 1
    server.faults = [("/download/", lambda h: h.send(submission(SANDBOX, 4)))]
    assert version_of(f"sandbox:{SANDBOX}") == 4


def test_progress_is_reported():
    seen = []
    with reporting_progress(lambda *step: seen.append(step)):
        read("ins111")
    assert seen[-1] == ("Downloading", *[len(submission(100, 2))] * 2)


def test_a_confined_job_has_no_network(server, tmp_path):
    with confined_to(tmp_path), pytest.raises(InputError, match="does not fetch"):
        read("ins111")
    assert not server.requests


def test_fetch(run, server, tmp_path):
    result = run("fetch", "ins222", "-o", "record", "--hepdata-url", server.url, "--json").json
    assert (result["recid"], result["version"], result["likelihoods"]) == (200, 1, ["record/models.tar.gz"])
    assert sorted(path.name for path in (tmp_path / "record").iterdir()) == [
        "models.tar.gz",
        "submission.yaml",
        "yields.yaml",
    ]
    assert (tmp_path / "record" / "models.tar.gz").read_bytes() == MODEL
    run("fetch", "10.17182/hepdata.200.v1", "--likelihood", "--offline", "-o", "model.tgz")
    assert (tmp_path / "model.tgz").read_bytes() == MODEL
    run("fetch", "ins111v1")
    run("fetch", "ins111", "-o", "whole.zip")
    run("fetch", "10.17182/hepdata.100.v1/t1", "-o", "one.yaml")
    assert [version_of(name) for name in ("HEPData-ins111-v1", "whole.zip", "one.yaml")] == [1, 2, 1]
    assert run("fetch", "10.17182/hepdata.200.v1/r1", "-o", "notes", "--json").json["files"] == [
        "notes/notes.txt"
    ]
    run("fetch", "ins999", "-o", "nothing", status=2)
    assert not (tmp_path / "nothing").exists()


def test_the_example_of_fetch_runs():
    run_examples(hepsl.fetch)


def test_an_attachment_may_be_a_web_page(server, run, tmp_path):
    server.extras.append(("report.html", PAGE % b"Report", "html", "A report", None))
    run("fetch", f"{server.url}/record/resource/80", "-o", "out")
    assert (tmp_path / "out" / "report.html").read_bytes() == PAGE % b"Report"


def test_a_likelihood_in_the_singular_is_found_and_the_tables_are_still_listed(server, run):
    server.extras.append(("ws.json", json.dumps(WORKSPACE).encode(), "json", "Full likelihood", None))
    found = run("inspect", "ins111", "--json").json
    assert (found["pois"], found["contents"]["tables"][0]["name"]) == (["mu"], TABLE_NAME)


def test_a_record_of_several_models_can_be_inspected(server, run):
    server.extras += [(f"{n}.tar.gz", model_archive(n), "HistFactory", "A model", None) for n in "AB"]
    assert run("inspect", "ins111", "--json").json["contents"]["likelihoods"][0]["tables"] == [TABLE_NAME]


def test_our_own_workspace_is_fetched_where_there_is_no_other(server, run):
    server.extras.append(
        ("small.json", json.dumps(WORKSPACE).encode(), "HistFactory", "Simplified by hepsl", None)
    )
    assert run("fetch", "ins111", "--likelihood", "--json").json["likelihoods"] == ["small.json"]
    assert version_of("ins111") == 2


def test_a_table_whose_name_ends_like_a_version(server):
    assert version_of(f"{server.url}/download/table/ins111/Yields%2050%25%20a/2/yaml") == 2


def test_the_record_that_a_tables_doi_opens(server):
    server.faults.append(("/record/4242", lambda h: h.send(b"", 302, Location="/record/data/100/5001/1/")))
    assert version_of(f"{server.url}/record/4242") == 1


def test_a_link_to_a_combine_model_is_mentioned(server):
    link = {"file_type": "Combine", "location": "https://example.org/cards"}
    listed = {"submission_items": [{"type": "submission", "resources": [link]}]}
    server.faults.append(("/record/resources/", lambda h: h.send(listed)))
    assert "https://example.org/cards" in read("ins111").said
