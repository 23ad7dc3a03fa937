"""Make a report, and read its files back."""

import csv
import io
from contextlib import redirect_stderr, redirect_stdout
from html.parser import HTMLParser

import pytest

from ocdma_bench.cli.app import main


def run_command(*arguments):
    """Run `ocdma-bench`, and return what it wrote to stderr. The fixture `cli` cannot serve a whole module."""
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()) as err, pytest.raises(SystemExit) as stop:
        main([str(argument) for argument in arguments])
    assert not stop.value.code, err.getvalue()
    return err.getvalue()


def csv_rows(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


class Page(HTMLParser):
    """A `Page` holds the tags, the links and the text of a web page."""

    def __init__(self, path):
        super().__init__()
        self.tags = set()
        self.links = []
        self.text = ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data
