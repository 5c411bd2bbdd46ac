"""Store format 1, which release 0.1.0 wrote: how it identified a job, and how it pickled a cursor.

It hashed the names of our classes and of their attributes, in the order in which they were set.
So a package that moves or changes a class of 0.1.0 has a module here, named as the package is, with
any of these three dicts::

    # What has only moved or been renamed: a class or a function, by its name in 0.1.0.
    # It is hashed under that name, and unpickled from it.
    MOVED = {"treesampler.models.matrix.kernel.Cursor": MatrixCursor}

    # By class, for what has changed inside: a function from an object to its form in 0.1.0.
    FORMS = {Kernel: lambda new: instance("treesampler.models.x.Kernel", _rows=new.rows)}

    # By class of kernel, where the same call now builds another chain: a function from the
    # problem to the one that 0.1.0 built.
    PROBLEMS = {ExactKernel: with_the_chain}

A form must hold all that fixes the law. Where an object uses something that 0.1.0 lacked, its
function returns the object itself, which then matches no store.
"""

import collections
import copyreg
import dataclasses
import functools
import hashlib
import importlib.util
import io
import pickle
import site
import sys
import sysconfig
import types
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from treesampler.core.errors import InputError
from treesampler.core.problem import Problem

_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, type(Ellipsis))
#: Those of 0.1.0, and those that only describe a problem.
_PROBLEM_FIELDS = (
    "observed",
    "kernel",
    "statistic",
    "alternative",
    "model",
    "_provenance",
    "_paired",
)


def fingerprint(value: Any) -> str:
    """The hash that 0.1.0 gave to the value that it had in this one's place."""
    hasher = _Hasher()
    try:
        hasher.add(value)
    except RecursionError as error:
        raise InputError("The problem is nested too deeply to be identified.") from error
    return hasher.hash.hexdigest()


def could_state(problem: Problem) -> bool:
    """Whether the problem leaves at its default every field that 0.1.0 lacked."""
    return all(
        field.name in _PROBLEM_FIELDS or getattr(problem, field.name) is field.default
        for field in dataclasses.fields(problem)
    )


def has_only(value: Any, *names: str) -> bool:
    """Whether an object has no attribute but these. A form knows no other, and would drop it."""
    return set(getattr(value, "_fields", None) or vars(value)) <= set(names)


def problem_then(problem: Problem) -> Problem:
    """The problem that 0.1.0 built from the call that built this one."""
    kind = type(problem.kernel)
    build = _tables(kind.__module__).problems.get(kind)
    return build(problem) if build else problem


def loads(data: bytes, classes: Mapping[str, type]) -> Any:
    """Unpickle what 0.1.0 pickled. ``classes`` take the place of those with these names."""

    class Unpickler(pickle.Unpickler):
        def find_class(self, module: str, name: str) -> Any:
            full = f"{module}.{name}"
            found = classes.get(full) or _tables(module).moved.get(full)
            return found or super().find_class(module, name)

    return Unpickler(io.BytesIO(data)).load()


def instance(name: str, /, **attributes: Any) -> Any:
    """Hashes as an object or a dataclass of 0.1.0 did, given its ``vars`` in their order."""
    stand_in = _class(name, None)()
    vars(stand_in).update(attributes)
    return stand_in


def named_tuple(name: str, /, **fields: Any) -> Any:
    """Hashes as a named tuple of 0.1.0 did, given its fields in their order."""
    return _class(name, tuple(fields))(**fields)


def bound_method(owner: Any, name: str) -> Any:
    """Hashes as ``owner.name`` did when that was a method."""

    def function() -> None: ...

    function.__name__ = name
    return types.MethodType(function, owner)


@functools.cache
def _class(name: str, fields: tuple[str, ...] | None) -> Any:
    module, _, own = name.rpartition(".")
    bases: Any = () if fields is None else (collections.namedtuple("Fields", fields),)
    return type(
        own, bases, {"__module__": module, "__slots__": ()} if bases else {"__module__": module}
    )


class _Tables(NamedTuple):
    moved: dict[str, Any]
    forms: dict[type, Callable[[Any], Any]]
    problems: dict[type, Callable[[Problem], Problem]]


@functools.cache
def _tables(module: str | None) -> _Tables:
    """What this folder says of one of our modules. The module may be gone."""
    first, _, rest = str(module).partition(".")
    name = f"{__package__}.{rest.removeprefix('models.').partition('.')[0]}"
    known = first == "treesampler" and rest and importlib.util.find_spec(name)
    found = vars(importlib.import_module(name)) if known else {}
    return _Tables(*(found.get(table, {}) for table in ("MOVED", "FORMS", "PROBLEMS")))


def _old_name(named: Any) -> tuple[str, str]:
    for name, moved in _tables(named.__module__).moved.items():
        if named is moved or named is getattr(moved, "__wrapped__", None):
            module, _, own = name.rpartition(".")
            return module, own
    return named.__module__, named.__qualname__


@functools.cache
def _library_folders() -> tuple[str, ...]:
    paths = sysconfig.get_paths()
    return paths["stdlib"], paths["platstdlib"], site.getusersitepackages(), *site.getsitepackages()


def _in_library(module_name: str | None) -> bool:
    """Whether a module is ours or installed, so that a name is enough to identify its code."""
    if module_name is None or module_name.partition(".")[0] == "treesampler":
        return True
    file = getattr(sys.modules.get(module_name), "__file__", None)
    if file is None or module_name == "__main__":
        return module_name in sys.builtin_module_names
    return bool(file.startswith(_library_folders()))


def _names_in(code: types.CodeType) -> set[str]:
    """The globals and attributes that code, or code inside it, mentions."""
    inner = [const for const in code.co_consts if isinstance(const, types.CodeType)]
    return set(code.co_names).union(*map(_names_in, inner))


class _Hasher:
    """Frozen: a change to what this hashes turns every store of 0.1.0 into another job's."""

    def __init__(self) -> None:
        self.hash = hashlib.sha256()
        #: The depth of each value that is being hashed, so that a cycle can refer back to it.
        self._open: dict[int, int] = {}
        #: Digests of finished objects, kept alive so that their ids stay theirs.
        self._done: dict[int, tuple[Any, bytes]] = {}
        self._forms: dict[int, tuple[Any, Any]] = {}

    def add(self, value: Any) -> None:
        if form := _tables(type(value).__module__).forms.get(type(value)):
            if id(value) not in self._forms:
                self._forms[id(value)] = value, form(value)
            value = self._forms[id(value)][1]
        if type(value) in _PLAIN:
            self.hash.update(f"{value!r};".encode(errors="backslashreplace"))
        elif id(value) in self._open:
            self.add(("cycle", len(self._open) - self._open[id(value)]))
        elif type(value) in (tuple, list):
            self._open[id(value)] = len(self._open)
            self.add(f"{type(value).__name__} {len(value)}")
            for item in value:
                self.add(item)
            del self._open[id(value)]
        else:
            self.hash.update(self._digest(value))

    def _digest(self, value: Any) -> bytes:
        if id(value) not in self._done:
            outer, self.hash = self.hash, hashlib.sha256()
            self._open[id(value)] = len(self._open)
            self._add_object(value)
            del self._open[id(value)]
            self._done[id(value)] = value, self.hash.digest()
            self.hash = outer
        return self._done[id(value)][1]

    def _add_object(self, value: Any) -> None:
        if type(value) is np.ndarray and not value.dtype.hasobject:
            self.add((str(value.dtype), value.shape))
            self.hash.update(value.tobytes())
        elif isinstance(value, dict | types.MappingProxyType):
            self.add((type(value), list(value.items())))
        elif isinstance(value, set | frozenset):
            self.add(("set", sorted(self._digest((item,)) for item in value)))
        elif type(value) is tuple:
            self.add(list(value))
        elif isinstance(value, types.ModuleType):
            self.add(("module", value.__name__))
        elif isinstance(value, types.FunctionType):
            self._add_function(value)
        elif isinstance(value, types.CodeType):
            self.add((value.co_code, value.co_consts, value.co_names, value.co_exceptiontable))
        elif isinstance(value, type):
            self._add_class(value)
        elif isinstance(value, property):
            self.add(value.fget)
        elif hasattr(type(value), "__call__") and "__wrapped__" in dir(value):  # noqa: B004
            # Numba's dispatchers, caches and static methods stand for the function inside.
            self.add((type(value), value.__wrapped__))
        else:
            self._add_instance(value)

    def _add_function(self, function: types.FunctionType) -> None:
        cells = [_contents(cell) for cell in function.__closure__ or ()]
        self.add((function.__defaults__, function.__kwdefaults__, cells))
        if _in_library(function.__globals__.get("__name__", "__main__")):
            self.add(_old_name(function))
            return
        self.add(function.__code__)
        names = sorted(_names_in(function.__code__))
        used = [
            (name, function.__globals__[name]) for name in names if name in function.__globals__
        ]
        # What the function reaches as ``module.name``, in the user's own modules.
        for module in [value for _, value in used] + cells:
            if isinstance(module, types.ModuleType) and not _in_library(module.__name__):
                used += [(name, vars(module)[name]) for name in names if name in vars(module)]
        self.add(used)

    def _add_class(self, kind: type) -> None:
        module, name = _old_name(kind)
        self.add(name)
        if _in_library(kind.__module__):
            self.add(module)
            return
        own = {
            name: member.__func__ if isinstance(member, classmethod) else member
            for name, member in vars(kind).items()
            if name == "__call__" or not name.startswith(("__", "_abc_"))
        }
        self.add((kind.__bases__, sorted(own.items())))

    def _add_instance(self, value: Any) -> None:
        reducer = copyreg.dispatch_table.get(type(value))
        try:
            parts = reducer(value) if reducer else value.__reduce_ex__(4)
        except Exception:
            # Locks, files and loggers' handlers cannot be pickled, and hold nothing of the law.
            self.add(type(value))
            return
        if isinstance(parts, str):
            self.add(parts)
        else:
            items = [None if more is None else list(more) for more in parts[3:5]]
            self.add((type(value), parts[:3], items))


def _contents(cell: types.CellType) -> Any:
    try:
        return cell.cell_contents
    except ValueError:
        return "empty cell"
