"""The manual's examples run, its commands parse, and its reference is whole."""

import re
import shlex
from pathlib import Path

import pytest

import treesampler as ts
from tests.test_interface import flags
from treesampler.cli.main import parser

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", ROOT / "graphs/README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(f"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


def pages_with(language):
    return pytest.mark.parametrize(
        "page", [page for page in PAGES if blocks(page, language)], ids=lambda page: page.name
    )


@pages_with("python")
def test_the_examples_run_in_order(page, tmp_path, monkeypatch, capsys, recwarn, request):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for block in blocks(page, "python"):
        if "tcp://127.0.0.1:8786" in block:
            block = block.replace(
                "tcp://127.0.0.1:8786", request.getfixturevalue("cluster").address
            )
        exec(compile(block, str(page), "exec"), names)
    assert capsys.readouterr().out
    assert [w.message for w in recwarn if w.category is ts.TreesamplerWarning] == []


def test_the_commands_parse():
    text = "".join(block for page in PAGES for block in blocks(page, "console"))
    commands = re.findall(r"^\$ treesampler (.*)", text.replace("\\\n", " "), re.M)
    assert len(commands) > 15
    for line in commands:
        assert callable(parser().parse_args(shlex.split(line, comments=True)).run)


def test_the_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), (page.name, target)


def test_the_reference_has_every_name_and_flag():
    text = (ROOT / "docs/reference.md").read_text(encoding="utf-8")
    wanted = {*ts.__all__, *(flag for some in flags(parser()).values() for flag in some)} - {"-h"}
    assert [name for name in sorted(wanted) if not re.search(rf"`{name}\b", text)] == []
