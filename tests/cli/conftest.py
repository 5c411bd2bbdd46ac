import json

import networkx as nx
import pytest

import treesampler as ts
from treesampler.cli.main import main


class Shell:
    """The command line, in this process. Words are split at spaces, and paths are kept whole."""

    def __init__(self, capsys):
        self._capsys = capsys

    def run(self, *parts):
        words = [w for p in parts for w in (p.split() if isinstance(p, str) else [str(p)])]
        code = main(words)
        return code, *self._capsys.readouterr()

    def text(self, *parts):
        code, out, err = self.run(*parts)
        assert code == 0, err
        return out

    def json(self, *parts):
        return json.loads(self.text(*parts, "--json"))

    def error(self, *parts):
        code, out, err = self.run(*parts)
        assert (code, out, err.count("\n")) == (2, "", 1), err
        return err


@pytest.fixture
def shell(capsys, tmp_path, monkeypatch):
    """In a folder that has ``grid.json``, ``matrix.csv`` and ``counts.csv``."""
    monkeypatch.chdir(tmp_path)
    grid = nx.convert_node_labels_to_integers(nx.grid_2d_graph(6, 6))
    for node, unit in grid.nodes(data=True):
        x, y = divmod(node, 6)
        unit.update(people=1, A=x + 1, B=6 - x + y, cd=x // 2, county=x * 2 + y // 3, area=1)
        unit.update(boundary_perim=4 - grid.degree(node))
    nx.set_edge_attributes(grid, 1, "shared_perim")
    ts.write_units(grid, "grid.json")
    (tmp_path / "matrix.csv").write_text("a,b,c,d\n1,0,1,0\n0,1,0,1\n1,1,0,0\n1,0,1,0\n0,1,1,1\n")
    (tmp_path / "counts.csv").write_text(",yes,no\ntreated,9,2\ncontrol,3,8\n")
    return Shell(capsys)
