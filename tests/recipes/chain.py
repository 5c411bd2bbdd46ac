"""A job for the recipes: ``python -m tests.recipes.chain SCHEDULER NAME [STORE]``."""

import os
import sys
import threading
import time

import treesampler as ts
from treesampler.engine import layout

METHOD = ts.split_star(1999, 1, arms=8)
#: While a worker's folder has this file the job crawls, and so outlasts what a test does to it.
BRAKE = "brake"


def problem(seconds):
    """A chain whose steps take ``seconds`` each, which changes no bit of it."""

    def step(x, rng):
        on_worker = threading.current_thread().name.startswith("Dask")
        time.sleep(0.3 if on_worker and os.path.exists(BRAKE) else seconds)
        return 0.9 * x + 0.19**0.5 * rng.normal()

    return ts.Problem(1.0, ts.reversible(step), float)


def expected():
    return ts.run(problem(0), METHOD, seed=1)


if __name__ == "__main__":
    scheduler, name, *store = sys.argv[1:]
    layout.TASK_SECONDS = 0.05
    with ts.Client(scheduler, certificates="certificates", timeout=60) as client:
        where = store[0] if store else None
        job = client.submit(problem(0.004), METHOD, seed=1, name=name, store=where)
        if job.status().state == "finished":
            job.result().save(f"{name}.zip")
