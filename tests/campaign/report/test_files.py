"""A report's files: all of them or none, and text in them is only text."""

from xml.etree import ElementTree

import pytest

import ocdma_bench as ob
from ocdma_bench.campaign.report import write
from ocdma_bench.storage.export import write_csv
from tests.text.other_programs import contents_of, hold_open

ESCAPE = "red\x1b[31m\uffff"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    path = tmp_path_factory.mktemp("run") / "run.h5"
    with ob.Bench.open(overrides={"frame.payload_symbols": 64, "scope.frames": 1}) as bench:
        bench.measure(bits=1, out=path, note=ESCAPE)
    return path


@pytest.mark.parametrize("opened", ["before", pytest.param("meanwhile", marks=pytest.mark.slow)])
def test_a_table_that_is_open_in_excel_leaves_the_old_report_whole(cli, run, tmp_path, monkeypatch, opened):
    old = dict.fromkeys(("ber_per_user.pdf", "captions.txt", "results.csv", "report.html"), b"old")
    for name, data in old.items():
        (tmp_path / name).write_bytes(data)

    def open_and_write(*arguments):
        hold_open(monkeypatch, tmp_path / "results.csv")
        write_csv(*arguments)

    if opened == "before":
        hold_open(monkeypatch, tmp_path / "results.csv")
    else:
        monkeypatch.setattr(write, "write_csv", open_and_write)
    outcome = cli("report", run, "--out", tmp_path, "--overwrite")
    assert outcome.status == 2
    assert "results.csv" in outcome.err
    assert "Close it" in outcome.err
    assert contents_of(tmp_path) == old


@pytest.mark.slow
def test_control_characters_are_written_out(cli, run, tmp_path):
    (tmp_path / "copy.h5").write_bytes(run.read_bytes())
    texts = [word for option in ("--label", "--title", "--xlabel", "--ylabel") for word in (option, ESCAPE)]
    texts += ["--label", "other", "--limit", f"{ESCAPE}=1e-3"]
    assert cli("report", run, tmp_path / "copy.h5", "--out", tmp_path / "report", *texts).status == 0
    files = contents_of(tmp_path / "report")
    figures = [data for name, data in files.items() if name.endswith(".svg")]
    assert figures
    for figure in figures:
        assert ElementTree.fromstring(figure).tag.endswith("svg")
    for name in ("results.csv", "per_user.csv", "report.html"):
        assert b"\x1b" not in files[name]
        assert b"red\\x1b[31m" in files[name]


@pytest.mark.parametrize("option", ["--ylim=1e-6:1e308", "--ylim=1e-320:1", "--ylim=0:1", "--xlim=-1e299:1e308"])
def test_a_range_that_cannot_be_drawn_is_named(cli, run, tmp_path, option):
    outcome = cli("report", run, "--out", tmp_path, option)
    assert outcome.status == 2
    assert option.replace("=", " ") in outcome.err
