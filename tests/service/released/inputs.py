"""The made-up inputs of the pinned stores. A change here makes them other jobs."""

import json
import random


def uniform(seed):
    """Python promises the stream of ``random()`` for ever, and NumPy promises none."""
    return random.Random(seed).random


def noise(seed, n):
    draw = uniform(seed)
    return [round(2 * (draw() + draw() + draw() - 1.5), 3) for _ in range(n)]


def unit(x, y):
    return {
        "people": 10 + (x + 2 * y) % 3,
        "A": 1 + x + y % 2,
        "B": 6 - x + y // 2,
        "C": 2 + (x * y) % 5,
        "D": 3 + y,
        "group": 8 if x < 2 else 2,
        "cd": f"d{x // 2}",
        "county": f"c{x // (3 if y > 1 else 2)}{y // 2}",
    }


def grid(side=6):
    """A square grid as node-link data."""
    cells = [(x, y) for x in range(side) for y in range(side)]
    nodes = [
        {"id": x * side + y, **unit(x, y), "area": 1}
        | {"boundary_perim": (x in (0, side - 1)) + (y in (0, side - 1))}
        for x, y in cells
    ]
    links = [
        {"source": x * side + y, "target": u * side + v, "shared_perim": 1}
        for x, y in cells
        for u, v in ((x + 1, y), (x, y + 1))
        if max(u, v) < side
    ]
    return {"directed": False, "multigraph": False, "graph": {}, "nodes": nodes, "links": links}


def polygons(side=6):
    def square(x, y):
        corners = [(x, y), (x + 1, y), (x + 1, y + 1), (x, y + 1), (x, y)]
        return [[[500_000 + 1000 * u, 4_000_000 + 1000 * v] for u, v in corners]]

    features = [
        {
            "type": "Feature",
            "properties": unit(x, y),
            "geometry": {"type": "Polygon", "coordinates": square(x, y)},
        }
        for x in range(side)
        for y in range(side)
    ]
    crs = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::32618"}}
    return {"type": "FeatureCollection", "crs": crs, "features": features}


def csv(header, rows):
    return "".join(",".join(map(str, row)) + "\n" for row in [header.split(","), *rows])


def study(seed, n):
    z, e, f = (noise(seed + i, n) for i in range(3))
    rows = [(a + b, a + b / 4 + c, a, a, 1) for a, b, c in zip(z, e, f, strict=True)]
    return csv("x,y,z,mu,sigma", [[round(value, 3) for value in row] for row in rows])


def files():
    draw = uniform(1)
    answers = [[int(draw() < 0.3 + 0.08 * item) for item in range(6)] for _ in range(12)]
    cube = [
        (f"a{i}", f"b{j}", f"c{k}", 1 + (3 * i + 5 * j * k + i * j) % 7)
        for i in range(2)
        for j in range(3)
        for k in range(3)
    ]
    return {
        "grid.json": json.dumps(grid()),
        "map.geojson": json.dumps(polygons()),
        "matrix.csv": csv("a,b,c,d,e,f", answers),
        "answers.csv": csv(
            "a,b,c,d,e,f,class", [[*row, "uv"[i % 2]] for i, row in enumerate(answers)]
        ),
        "sparse.csv": ",low,middle,high\ntreated,6,2,1\ncontrol,2,3,5\nother,1,4,2\n",
        "dense.csv": ",low,middle,high\ntreated,60,42,31\ncontrol,45,50,44\n",
        "cube.csv": csv("a,b,c,n", cube),
        "genotypes.csv": ",A,B,C\nA,5,,\nB,3,4,\nC,2,6,1\n",
        "study.csv": study(10, 30),
        "unlabeled.csv": study(20, 200),
    }
