"""A job for the recipes: ``python -m tests.recipes.chain SCHEDULER NAME SECONDS [STORE]``."""

import sys
import time

import treesampler as ts
from treesampler.engine import layout

METHOD = ts.split_star(1999, 1, arms=8)


def problem(seconds):
    """A chain whose 2,000 steps take ``seconds`` in all, which changes no bit of it."""

    def step(x, rng):
        time.sleep(seconds / 2000)
        return 0.9 * x + 0.19**0.5 * rng.normal()

    return ts.Problem(1.0, ts.reversible(step), float)


def expected():
    return ts.run(problem(0), METHOD, seed=1)


if __name__ == "__main__":
    scheduler, name, seconds, *store = sys.argv[1:]
    layout.TASK_SECONDS = 0.5
    with ts.Client(scheduler, certificates="certificates", timeout=60) as client:
        where = store[0] if store else None
        job = client.submit(problem(float(seconds)), METHOD, seed=1, name=name, store=where)
        if job.status().state == "finished":
            job.result().save(f"{name}.zip")
