"""The manual's examples print what it shows, its commands parse, and its reference is whole."""

import re
import shlex

import pytest

import treesampler as ts
from tests.manual import BLOCK, PAGES, ROOT, kept_if_true, renewed
from tests.test_interface import flags
from treesampler.cli.main import parser


def blocks(page, language):
    return re.findall(f"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if BLOCK.search(page.read_text(encoding="utf-8"))],
    ids=lambda page: page.name,
)
def test_the_examples_print_what_the_page_shows(page):
    """If a change of output is meant, renew the page by ``python -m tests.manual``."""
    assert renewed(page) == page.read_text(encoding="utf-8")


def test_only_the_time_and_what_is_left_out_may_differ():
    shown = "p 0.01\n...\nseed 1; 0.3 s.\n"
    assert kept_if_true(shown, "p 0.01\nmore\nseed 1; 12.0 s.\n") == shown
    assert kept_if_true(shown, "p 0.02\nmore\nseed 1; 0.3 s.\n") != shown


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name
)
def test_the_scripts_run(page, tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for block in blocks(page, "python"):
        if "tcp://127.0.0.1:8786" in block:
            address = request.getfixturevalue("cluster").address
            block = block.replace("tcp://127.0.0.1:8786", address)
        exec(compile(block, str(page), "exec"), names)
    assert "ts" in names


def test_the_commands_that_need_a_cluster_or_real_data_parse():
    text = "".join(block for page in PAGES for block in blocks(page, "sh"))
    commands = re.findall(r"^(?:\$ )?treesampler (.*)", text.replace("\\\n", " "), re.M)
    assert len(commands) > 5
    for line in commands:
        assert callable(parser().parse_args(shlex.split(line, comments=True)).run)


def test_the_links_lead_somewhere():
    for page in PAGES:
        text = page.read_text(encoding="utf-8")
        for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
            target = page.parent / file if file else page
            assert target.exists(), (page.name, file)
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
                slugs = [re.sub(r"[^\w -]", "", one.lower()).replace(" ", "-") for one in headings]
                assert anchor in slugs, (page.name, file, anchor)


def test_the_reference_has_every_name_and_flag():
    text = (ROOT / "docs/reference.md").read_text(encoding="utf-8")
    wanted = {*ts.__all__, *(flag for some in flags(parser()).values() for flag in some)} - {"-h"}
    assert [name for name in sorted(wanted) if not re.search(rf"`{name}\b", text)] == []
