"""The README and the manual: their code runs, their links lead somewhere, and the API is listed."""

import io
import re
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import mixedcaic as mc
from mixedcaic.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *ROOT.glob("[bd]*/README.md")]


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL
    )


def commands(page):
    lines = "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("mixedcaic ")]


def pages(having):
    return pytest.mark.parametrize("page", [*filter(having, PAGES)], ids=lambda page: page.stem)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pages(lambda page: blocks(page, "python"))
def test_the_python_runs(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "data").symlink_to(ROOT / "data")
    names = {}
    for block in blocks(page, "python"):
        exec(compile(block, str(page), "exec"), names)
    plt.close("all")
    assert names["mc"] is mc
    printed = capsys.readouterr().out
    assert [shown for shown in blocks(page, "output") if shown not in printed] == []


@pages(commands)
def test_the_commands_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.stdin", io.StringIO())
    for arguments in commands(page):
        assert main(arguments) == 0
        assert capsys.readouterr().out


@pages(lambda page: "](" in page.read_text("utf-8"))
def test_every_link_leads_somewhere(page):
    for target in re.findall(r"\]\((?!http)([^)\s]+)\)", page.read_text("utf-8")):
        path, _, anchor = target.partition("#")
        linked = page.parent / path if path else page
        assert linked.exists(), target
        assert not anchor or anchor in anchors(linked), target


def test_the_readme_lists_every_page_and_the_api_page_every_name():
    readme, api = ((ROOT / name).read_text("utf-8") for name in ("README.md", "docs/api.md"))
    assert [page.name for page in ROOT.glob("docs/*.md") if page.name not in readme] == []
    attributes = [name for name in vars(mc.MixedModel) if not name.startswith("_")]
    assert [name for name in (*mc.__all__, *attributes) if f"`{name}" not in api] == []


def paths(page):
    """What is written as a path of the project: in code, below a top folder or a page's own."""
    tops = "lmm|glmm|caic|stepwise|mixedcaic|benchmarks|data|docs|examples|scripts|tests|fixtures"
    code = " ".join(re.findall(r"`([^`]+)`", page.read_text("utf-8")))
    return re.findall(rf"(?<![\w/.~-])(?:{tops})/[\w./*-]*", code)


@pages(paths)
def test_every_path_that_a_page_names_exists(page):
    folders = {ROOT, page.parent, Path(mc.__file__).parents[1]}  # the packages may be installed
    assert [p for p in paths(page) if not any(any(f.glob(p.rstrip("/"))) for f in folders)] == []
