"""The result of an analysis file: a test of each plan under each null."""

import hashlib
import io
import json
import os
import zipfile
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from treesampler.core.errors import InputError, find_name
from treesampler.data.files import write_output
from treesampler.results import result_format
from treesampler.results.result import Result, contents, run_warnings

MAX_TESTS = 256
FORMAT_VERSION = 1
_HEADER, _MAX_HEADER_BYTES = "analysis.json", 2**21


class Source(NamedTuple):
    """An analysis file."""

    name: str
    text: str
    #: Of its tests' options and their input files.
    hash: str


def beacon_seed(analysis_hash: str, beacon: str) -> int:
    """The seed that nobody could know before both were public. Every JSON reader holds it."""
    # One value must have one spelling, or its spellings are so many seeds to choose from.
    if not (isinstance(beacon, str) and beacon.isprintable() and beacon.isascii() and beacon):
        raise InputError(f"The beacon must be text in printable ASCII, not {beacon!r}.")
    if beacon != " ".join(beacon.split()):
        raise InputError(f"The beacon {beacon!r} has stray spaces, which would change the seed.")
    both = f"{analysis_hash} {beacon}".encode()
    return int(hashlib.sha256(both).hexdigest()[:13], 16)


@dataclass(frozen=True)
class AnalysisResult:
    """What `run_analysis` returns. `write_report` makes an exhibit of it.

    Attributes
    ----------
    results
        The `Result` of each test, by the names ``(plan, null)``.
    beacon
        The public value from which the seed was derived, if it was.
    """

    results: Mapping[tuple[str, str], Result]
    beacon: str | None
    _source: Source = field(repr=False, compare=False)

    @property
    def hash(self) -> str:
        """The SHA-256 of the tests' options and input files, which is known before they run."""
        return self._source.hash

    @property
    def seed(self) -> int:
        """The seed of every test."""
        return next(iter(self.results.values())).seed

    def pvalue(self, plan: str | None = None, statistic: str | None = None) -> float:
        """A plan's largest p-value over the nulls, which is valid whichever of them is true.

        Either name may be left out if there is only one.
        """
        tests = by_plan(self)
        under = list(tests[_one(plan, list(tests), "plan")].values())
        name = _one(statistic, list(under[0]), "statistic")
        return max(result[name].pvalue for result in under)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it to a file that `treesampler.load` and `verify` read. Nothing is pickled."""
        write_output(path, encode(self))

    def _run_warnings(self) -> list[str]:
        said = {test: run_warnings(result) for test, result in self.results.items()}
        return [f"({tests}) {text}" for tests, text in gathered(said)]


def source(analysis: AnalysisResult) -> Source:
    return analysis._source


def by_plan(analysis: AnalysisResult) -> dict[str, dict[str, Result]]:
    """By plan, and then by null."""
    plans: dict[str, dict[str, Result]] = {}
    for (plan, null), result in analysis.results.items():
        plans.setdefault(plan, {})[null] = result
    return plans


def title(test: tuple[str, str]) -> str:
    return "{} under {}".format(*test)


def titled(result: Result | AnalysisResult) -> dict[str, Result]:
    """Each test's result, by the start of a line about it."""
    if isinstance(result, Result):
        return {"": result}
    return {f"{title(test)}: ": one for test, one in result.results.items()}


def gathered(texts: Mapping[tuple[str, str], Iterable[str]]) -> list[tuple[str, str]]:
    """Each of the tests' sentences once, after words for the tests that have it."""
    about: dict[str, list[tuple[str, str]]] = {}
    for test, some in texts.items():
        for text in dict.fromkeys(some):
            about.setdefault(text, []).append(test)
    return [(_some(tests, list(texts)), text) for text, tests in about.items()]


def _some(tests: list[tuple[str, str]], every: list[tuple[str, str]]) -> str:
    if tests == every:
        return "every test"
    for side, start in enumerate(("", "under ")):
        names = list(dict.fromkeys(test[side] for test in tests))
        if tests == [test for test in every if test[side] in names]:
            return start + " and ".join(names)
    return "; ".join(map(title, tests))


def _one(name: str | None, names: list[str], what: str) -> str:
    if name is None and len(names) > 1:
        raise InputError(f"Name the {what}: one of {', '.join(map(repr, names))}.")
    return names[0] if name is None else find_name(str(name), names, f"There is no {what}")


def encode(analysis: AnalysisResult) -> bytes:
    """A zip of a header and of each test's own file."""
    header = {
        "format": "treesampler-analysis",
        "format_version": FORMAT_VERSION,
        **source(analysis)._asdict(),
        "beacon": analysis.beacon,
        "tests": list(analysis.results),
    }
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr(_HEADER, json.dumps(header, indent=1))
        for number, result in enumerate(analysis.results.values(), 1):
            archive.writestr(f"test-{number}.zip", result_format.encode(contents(result)))
    return buffer.getvalue()


def is_encoded(data: bytes) -> bool:
    # A zip's first member has its name at this place, even if the rest is damaged.
    return data.startswith(_HEADER.encode(), 30)


def decode(data: bytes, name: str) -> AnalysisResult:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if any(one.compress_type != zipfile.ZIP_STORED for one in archive.infolist()):
                raise ValueError("it has been packed again")
            if archive.getinfo(_HEADER).compress_size > _MAX_HEADER_BYTES:
                raise ValueError("its header is too long")
            header = json.loads(archive.read(_HEADER))
            if (version := header["format_version"]) > FORMAT_VERSION:
                raise result_format.NewerFormatError(
                    f"{name} has format version {version}, and this release reads up to "
                    f"{FORMAT_VERSION}. Upgrade treesampler."
                )
            tests = [(plan, null) for plan, null in header["tests"]]
            file, beacon = Source(*(header[key] for key in Source._fields)), header["beacon"]
            texts = [*file, "" if beacon is None else beacon, *(x for two in tests for x in two)]
            if not all(isinstance(one, str) for one in texts):
                raise ValueError("a name is not text")
            if not 0 < len(set(tests)) == len(tests) <= MAX_TESTS:
                raise ValueError("its list of tests is wrong")
            files = [archive.read(f"test-{place + 1}.zip") for place in range(len(tests))]
    except result_format.NewerFormatError:
        raise
    except Exception as error:  # Damage makes zipfile raise errors of many kinds.
        raise InputError(f"{name} is damaged, or is not a treesampler result: {error}") from error
    results = [Result(result_format.decode(one, name)) for one in files]
    return AnalysisResult(dict(zip(tests, results, strict=True)), beacon, file)
