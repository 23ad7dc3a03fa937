"""The manual's examples run, page by page, and its links lead somewhere."""

import re
import shlex
from pathlib import Path

import pytest

from ocdma_bench.settings.benchfile import describe_settings

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"(?ms)^```(python|sh|toml)\n(.*?)^```")


def text_of(page):
    return page.read_text(encoding="utf-8")


def commands_of(block):
    """Return the words of each command in an `sh` block."""
    lines = block.replace("\\\n", "").splitlines()
    commands = [shlex.split(line, comments=True) for line in lines]
    return [words for words in commands if words]


@pytest.mark.parametrize("page", [page for page in PAGES if BLOCK.search(text_of(page))], ids=lambda page: page.name)
@pytest.mark.slow
def test_examples_run(page, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for language, body in BLOCK.findall(text_of(page)):
        if language == "python":
            exec(compile(body, str(page), "exec"), names)
        elif language == "toml" and (named := re.match(r"# (\S+\.toml)", body)):
            Path(named[1]).write_text(body, encoding="utf-8")
        elif language == "sh":
            for words in commands_of(body):
                assert words[0] == "ocdma-bench", "other programs belong in a console block"
                outcome = cli(*words[1:])
                assert outcome.status == 0, f"{shlex.join(words)}\n{outcome.err}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:)([^)#]+)[^)]*\)", BLOCK.sub("", text_of(page)))
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_the_readme_lists_every_page():
    assert [page.name for page in (ROOT / "docs").glob("*.md") if f"docs/{page.name}" not in text_of(PAGES[0])] == []


def reference_of(section):
    """Return the part of the manual that describes one section of a bench file."""
    if section == "simulation":
        return "".join(map(text_of, ROOT.glob("docs/simulation*.md")))
    from_its_heading = text_of(ROOT / "docs/bench-file.md").partition(f"## [{section}]")[2]
    return from_its_heading.partition("\n## ")[0]


def test_the_reference_lists_every_setting():
    for section, (_, keys) in describe_settings().items():
        text = reference_of(section)
        assert [key for key, _, _ in keys if f"`{key}`" not in text] == [], section
