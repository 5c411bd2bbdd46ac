import json
from pathlib import Path

import networkx as nx
import pytest

import treesampler as ts

GRAPHS = Path(__file__).resolve().parents[3] / "graphs"


def described(graph):
    tree = ts.MarkedTree(graph).graph
    return dict(tree.nodes(data=True)), {(a, b): data for a, b, data in tree.edges(data=True)}


def test_the_papers_tree_is_the_same_in_both_formats():
    first, second = (ts.read_tree(GRAPHS / f"four-sample.{kind}") for kind in ("json", "graphml"))
    assert described(first) == described(second)
    assert (len(first), ts.MarkedTree(first).samples) == (7, 4)


@pytest.mark.parametrize("key", ["edges", "links"])
def test_what_networkx_writes_is_read(write, key):
    graph = ts.split_star(100, 7, arms=3).graph
    text = json.dumps(nx.node_link_data(graph, edges=key))
    assert described(ts.read_tree(write(text.encode("utf-16")))) == described(graph)
    assert described(ts.read_tree(write("\n".join(nx.generate_graphml(graph))))) == described(graph)


def test_graphml_saved_again_as_utf16_is_read(write):
    path = GRAPHS / "four-sample.graphml"
    text = path.read_text(encoding="utf-8")
    assert "utf-8" in text.splitlines()[0].lower()
    assert described(ts.read_tree(write(text.encode("utf-16")))) == described(ts.read_tree(path))


def test_attributes_may_be_text(write):
    nodes = [{"id": 0, "marked": "False"}, {"id": 1, "marked": " true", "copies": "5"}]
    document = {"nodes": nodes, "edges": [{"source": 0, "target": 1, "steps": "20"}]}
    assert repr(ts.MarkedTree(ts.read_tree(write(json.dumps(document))))) == (
        "<tree: 4 samples, steps=20>"
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"directed": false, "nodes": [], "edges": []}', "not a directed graph"),
        ('{"nodes": [{"id": 1}, {"id": 1}], "edges": []}', "more than once|twice|repeat"),
        ('{"nodes": [{"id": 1}]}', "not a tree in node-link JSON"),
        ("[1, 2]", "not a tree in node-link JSON"),
        ("[" * 100_000, "nested"),
        ("<graphml>", "GraphML"),
    ],
    ids=range(6),
)
def test_a_broken_file_gets_a_message(write, text, message):
    with pytest.raises(ts.InputError, match=message):
        ts.read_tree(write(text))
