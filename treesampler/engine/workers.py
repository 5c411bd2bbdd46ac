"""Which workers can run our tasks, and the calls that the scheduler makes to them."""

import asyncio
import contextlib
import sys
import time
from collections.abc import Callable
from typing import Any, NamedTuple

from distributed.core import clean_exception
from distributed.protocol import pickle
from distributed.protocol.compression import decompress
from distributed.protocol.serialize import Serialize, Serialized, merge_and_deserialize
from distributed.scheduler import heartbeat_interval
from distributed.threadpoolexecutor import ThreadPoolExecutor
from distributed.worker_state_machine import SecedeEvent

from treesampler.core.version import VERSION

#: The executor, on a worker, of tasks that run beside long ones; and its number of threads.
SPARE_EXECUTOR, SPARE_THREADS = "treesampler-spare", 4
NO_ANSWER = "does not answer"
KILLED = (
    "Workers kept dying on one of the job's tasks: they may be short of memory, or the step may "
    "crash its process."
)
#: A worker that has missed this many heartbeats gets no new task until it is heard again.
_MISSED_HEARTBEATS = 10
_RETRY_SECONDS = 1.0


class WorkerStatus(NamedTuple):
    address: str
    name: str
    #: Of Python, treesampler, Dask and NumPy; None for one that is missing or not known.
    versions: dict[str, str | None]
    threads: int
    #: In bytes. A limit of 0 is none.
    memory: int
    memory_limit: int
    #: By job, how many of its tasks the worker has.
    tasks: dict[str, int]
    #: Why it gets no tasks, of any job or of some.
    troubles: list[str]


def python_of(versions: dict[str, Any]) -> str:
    """The Python in Dask's own version data, which is safe to ask of any process."""
    return ".".join(str(versions.get("host", {}).get("python", "unknown")).split(".")[:3])


def python_trouble(versions: dict[str, Any]) -> str | None:
    """Bytecode can crash a process of another minor version, so ask this before sending any."""
    theirs, ours = python_of(versions), [str(part) for part in sys.version_info[:3]]
    if theirs.split(".")[:2] == ours[:2]:
        return None
    return f"has Python {theirs}, not {'.'.join(ours)}"


def version_probe() -> Callable[[], str | None]:
    # Local, so that it is pickled by value and can run where treesampler is missing.
    def installed() -> str | None:
        try:
            return str(getattr(__import__("treesampler"), "__version__", "of unknown version"))
        except Exception:
            return None

    return installed


def version_trouble(installed: str | None) -> str | None:
    if installed is None:
        return f"has no treesampler, and needs {VERSION}"
    return None if installed == VERSION else f"has treesampler {installed}, not {VERSION}"


def silence(scheduler: Any, worker: Any) -> float:
    """For how long a worker has not been heard, or 0 if that is no longer than is usual."""
    seconds = float(time.time() - worker.last_seen)
    usual = _MISSED_HEARTBEATS * heartbeat_interval(len(scheduler.workers))
    return seconds if seconds > usual else 0.0


def silence_explained(seconds: float) -> str:
    return (
        f"was silent for {seconds:g} s, so Dask gave it up. Unless its host or network failed, "
        "one step held Python's GIL for that long. Release the GIL in the step (with Numba, "
        "nogil=True), or start the scheduler with a longer DASK_DISTRIBUTED__SCHEDULER__WORKER_TTL."
    )


class WorkerChecks:
    """On the scheduler: each worker's versions, asked for once."""

    def __init__(self, scheduler: Any) -> None:
        self._scheduler = scheduler
        self._asking: dict[str, asyncio.Task[None]] = {}
        self._installed: dict[str, str | None] = {}

    def forget(self, address: str) -> None:
        self._asking.pop(address, None)
        self._installed.pop(address, None)

    def trouble(self, address: str) -> str | None:
        """Why a worker can have none of our tasks, as far as is known."""
        if address not in self._scheduler.workers:
            return "has left"
        if trouble := python_trouble(self._scheduler.workers[address].versions):
            return trouble
        if address not in self._installed:
            return NO_ANSWER
        return version_trouble(self._installed[address])

    async def checked(self, address: str) -> str | None:
        """The same, once the worker has answered or left."""
        await asyncio.shield(self._ask(address))
        return self.trouble(address)

    async def check_all(self, seconds: float) -> None:
        asking = [self._ask(address) for address in self._scheduler.workers]
        if pending := [task for task in asking if not task.done()]:
            await asyncio.wait(pending, timeout=seconds)

    async def troubles(self, patience: float) -> dict[str, str | None]:
        """Each worker's trouble, as soon as one has none, or after ``patience`` seconds."""
        deadline = time.monotonic() + patience
        while True:
            await self.check_all(0.1)
            found = {address: self.trouble(address) for address in self._scheduler.workers}
            if None in found.values() or time.monotonic() > deadline:
                return found
            await asyncio.sleep(0.05)

    async def ask(self, question: bytes, seconds: float) -> dict[str, Any]:
        """The answers that come within ``seconds`` from the workers that have our versions."""
        answers = {}

        async def ask_one(address: str) -> None:
            if not await self.checked(address):
                answers[address] = await call(self._scheduler, address, answer, question)

        asking = asyncio.gather(*map(ask_one, self._scheduler.workers), return_exceptions=True)
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(asking, seconds)
        return answers

    def status(self, address: str, tasks: dict[str, int], troubles: list[str]) -> WorkerStatus:
        worker = self._scheduler.workers[address]
        packages = worker.versions.get("packages", {})
        versions = {
            "python": python_of(worker.versions),
            "treesampler": self._installed.get(address),
            "dask": packages.get("dask"),
            "numpy": packages.get("numpy"),
        }
        if seconds := silence(self._scheduler, worker):
            troubles = [f"has been silent for {seconds:.0f} s", *troubles]
        elif trouble := self.trouble(address):
            troubles = [trouble, *troubles]
        elif worker.status.name == "paused":
            troubles = ["is paused, for want of memory", *troubles]
        memory = int(worker.metrics.get("memory", 0)), worker.memory_limit
        return WorkerStatus(
            address, str(worker.name), versions, worker.nthreads, *memory, tasks, troubles
        )

    def _ask(self, address: str) -> "asyncio.Task[None]":
        if address not in self._asking:
            self._asking[address] = asyncio.create_task(self._probe(address))
        return self._asking[address]

    async def _probe(self, address: str) -> None:
        known = self._scheduler.workers
        worker = known.get(address)
        while worker and known.get(address) is worker and not python_trouble(worker.versions):
            try:
                self._installed[address] = await call(self._scheduler, address, version_probe())
                return
            except OSError:
                await asyncio.sleep(_RETRY_SECONDS)


async def call(scheduler: Any, address: str, function: Callable[..., Any], *args: Any) -> Any:
    """Run a function on one worker. It waits until the worker answers or is removed."""
    reply = await scheduler.rpc(address).run(
        function=pickle.dumps(function), args=pickle.dumps(args), kwargs=pickle.dumps({})
    )
    reply = {name: deserialized(part) for name, part in reply.items()}
    if reply["status"] == "error":
        raise clean_exception(**reply)[1] or RuntimeError(reply["exception_text"])
    return reply["result"]


def deserialized(part: Any) -> Any:
    """The value of a part of a message; a scheduler leaves them as they came."""
    if not isinstance(part, Serialized):
        return part.data if isinstance(part, Serialize) else part
    frames = decompress(part.header, part.frames) if "compression" in part.header else part.frames
    return merge_and_deserialize(part.header, frames)


async def answer(question: bytes | None) -> Any:
    """On a worker: call a pickled function, off the event loop. An error comes back as its text."""
    if question is None:
        return None
    try:
        return await asyncio.to_thread(lambda: pickle.loads(question)())
    except Exception as error:
        return f"{type(error).__name__}: {error}"


def task_result(key: Any, dask_worker: Any) -> Any:
    return dask_worker.data[key]


def secede(key: Any, dask_worker: Any) -> None:
    """On a worker: let a running task give up its slot, as ``distributed.secede`` would."""
    if SPARE_EXECUTOR not in dask_worker.executors:
        dask_worker.executors[SPARE_EXECUTOR] = ThreadPoolExecutor(SPARE_THREADS)
    task = dask_worker.state.tasks.get(key)
    if task is not None and task.state == "executing":
        seconds = time.time() - (task.start_time or time.time())
        dask_worker.handle_stimulus(
            SecedeEvent(key=key, compute_duration=seconds, stimulus_id=f"secede-{time.time()}")
        )
