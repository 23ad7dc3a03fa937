"""Download the measured files that the real-data tests read, as listed in tests/data/manifest.toml.

    python tests/fetch_data.py FOLDER

Then set OCDMA_BENCH_TEST_DATA to FOLDER. Files that are already there and intact are not fetched again.
"""

import argparse
import gzip
import hashlib
import sys
import tomllib
import zlib
from dataclasses import dataclass, field
from http.client import HTTPException
from pathlib import Path
from urllib.parse import quote, urlsplit
from urllib.request import urlopen

VARIABLE = "OCDMA_BENCH_TEST_DATA"
MANIFEST = Path(__file__).parent / "data" / "manifest.toml"
GITHUB_FILES = "https://raw.githubusercontent.com"
TIMEOUT_S = 30


@dataclass(frozen=True)
class DataFile:
    """One entry of the manifest."""

    name: str
    """Where the file is kept in the data folder. If this ends in .gz, it is compressed on the way."""
    path: str
    """Where the file is in its repository."""
    sha256: str
    repository: str
    commit: str
    credit: str
    licence: str
    known: dict = field(default_factory=dict)

    def url(self, server):
        return f"{server.rstrip('/')}{urlsplit(self.repository).path}/{self.commit}/{quote(self.path)}"

    def matches(self, content):
        return hashlib.sha256(content).hexdigest() == self.sha256

    def is_in(self, folder):
        """Return whether the data folder holds this file, intact."""
        try:
            stored = (folder / self.name).read_bytes()
            return self.matches(gzip.decompress(stored) if self.name.endswith(".gz") else stored)
        except (OSError, EOFError, zlib.error):
            return False

    def fetch(self, folder, server):
        """Download the file, check it, and save it in the data folder."""
        with urlopen(self.url(server), timeout=TIMEOUT_S) as reply:
            content = reply.read()
        if not self.matches(content):
            raise ValueError("its SHA-256 is not the manifest's, so it was not saved")
        target = folder / self.name
        target.parent.mkdir(exist_ok=True)
        partial = target.with_name(target.name + ".part")
        partial.write_bytes(gzip.compress(content, 1, mtime=0) if self.name.endswith(".gz") else content)
        partial.replace(target)


def read_manifest(path=MANIFEST):
    files = []
    for source in tomllib.loads(path.read_text(encoding="utf-8"))["source"]:
        entries = source.pop("file")
        files += [DataFile(**source, **entry) for entry in entries]
    return files


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path, metavar="FOLDER")
    parser.add_argument("--server", default=GITHUB_FILES, help="a mirror that serves OWNER/REPOSITORY/COMMIT/PATH")
    parser.add_argument("--manifest", type=Path, default=MANIFEST, help="another list of files")
    options = parser.parse_args(arguments)
    folder = options.folder
    files = read_manifest(options.manifest)

    missing = [file for file in files if not file.is_in(folder)]
    if missing:
        credits = "".join(f"{file.name}: {file.credit}, {file.licence}, {file.repository}\n" for file in files)
        try:
            folder.mkdir(parents=True, exist_ok=True)
            (folder / "CREDITS.txt").write_text(credits, encoding="utf-8")
        except OSError as error:
            parser.error(f"cannot write to {folder}: {error.strerror}. Choose another folder.")
    failures = 0
    for file in missing:
        try:
            file.fetch(folder, options.server)
            print(f"{file.name} ({file.credit}, {file.licence})")
        except (OSError, HTTPException, ValueError) as error:
            failures += 1
            print(f"{file.name} was not fetched from {file.url(options.server)}: {error}", file=sys.stderr)
    print(f"{len(files) - failures} of {len(files)} files are ready. Set {VARIABLE} to {folder.resolve()}")
    if failures:
        print("Run this again to fetch the rest. Until then, the tests that need them skip.", file=sys.stderr)
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
