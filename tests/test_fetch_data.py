"""The download command, against a loopback server, and the fixture that finds its files."""

import gzip
import hashlib
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import pytest

from tests.conftest import DataFolder
from tests.fetch_data import main, read_manifest

FILES = {"scopes/one.csv": ("data/a trace.csv", b"0,1\r\n"), "scopes/two.isf.gz": ("two.ISF", bytes(500))}


class Handler(SimpleHTTPRequestHandler):
    def log_message(self, *_):
        self.server.requests += 1


@pytest.fixture
def server(tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "*")
    with HTTPServer(("127.0.0.1", 0), partial(Handler, directory=tmp_path / "served")) as server:
        server.requests = 0
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def fetch(tmp_path, server):
    text = '[[source]]\nrepository = "/lab/traces"\ncommit = "c1"\ncredit = "A lab"\nlicence = "MIT"\n'
    (tmp_path / "served/lab/traces/c1/data").mkdir(parents=True)
    for name, (path, content) in FILES.items():
        (tmp_path / "served/lab/traces/c1" / path).write_bytes(content)
        text += f'[[source.file]]\nname = "{name}"\npath = "{path}"\nsha256 = "{hashlib.sha256(content).hexdigest()}"\n'
    (tmp_path / "list.toml").write_text(text, encoding="utf-8")
    return partial(main, [str(tmp_path / "out"), "--server", server.url, "--manifest", str(tmp_path / "list.toml")])


def test_files_arrive_with_their_credit(fetch, tmp_path):
    assert fetch() == 0
    assert (tmp_path / "out/scopes/one.csv").read_bytes() == b"0,1\r\n"
    assert "scopes/one.csv: A lab, MIT" in (tmp_path / "out/CREDITS.txt").read_text(encoding="utf-8")


def test_only_a_damaged_file_is_fetched_again(fetch, server, tmp_path):
    assert fetch() == 0
    assert server.requests == 2
    packed = tmp_path / "out/scopes/two.isf.gz"
    packed.write_bytes(packed.read_bytes()[:-9])
    assert fetch() == 0
    assert server.requests == 3
    assert gzip.decompress(packed.read_bytes()) == bytes(500)


@pytest.mark.parametrize(("served", "cause"), [(b"0,2\r\n", "SHA-256"), (None, "404")])
def test_a_wrong_or_missing_file_is_named_and_the_rest_arrive(fetch, tmp_path, capsys, served, cause):
    original = tmp_path / "served/lab/traces/c1/data/a trace.csv"
    if served is None:
        original.unlink()
    else:
        original.write_bytes(served)
    assert fetch() == 1
    complaint = capsys.readouterr().err
    assert "scopes/one.csv was not fetched" in complaint
    assert cause in complaint
    assert [path.name for path in (tmp_path / "out/scopes").iterdir()] == ["two.isf.gz"]


def test_the_manifests_own_files_come_back_whole(shared, server, tmp_path):
    files = read_manifest()
    for file in files:
        folder, name = file.name.split("/")
        served = tmp_path / "served" / file.repository.removeprefix("https://github.com/") / file.commit / file.path
        served.parent.mkdir(parents=True, exist_ok=True)
        with (gzip.open if name.endswith(".gz") else open)(shared / folder / name, "rb") as source:
            served.write_bytes(source.read())
    assert main([str(tmp_path / "out"), "--server", server.url]) == 0
    assert all(file.is_in(tmp_path / "out") for file in files)


def test_an_absent_file_skips_its_test_but_a_misspelt_one_does_not(tmp_path):
    with pytest.raises(pytest.skip.Exception, match=r"ud_8x14\.txt is absent: run `python tests/fetch_data\.py"):
        DataFolder(tmp_path) / "codes" / "ud_8x14.txt"
    assert DataFolder(tmp_path) / "codes" / "ud_8x41.txt" == tmp_path / "codes/ud_8x41.txt"
