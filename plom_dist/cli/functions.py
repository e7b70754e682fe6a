"""`--function FILE.py:NAME`: loads a user's function, and gets it to the workers."""

import importlib
import pickle
import sys
import threading
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache, partial
from importlib.machinery import ExtensionFileLoader, PathFinder
from pathlib import Path
from types import ModuleType
from typing import Any

from plom_dist import PlomError

Function = Callable[..., Any]
_MODULE = "<function>"  # no import finds it, so cloudpickle takes its contents by value
_loading = threading.Lock()
_added: list[str] = []  # what the files have added to sys.path, the latest first


def load_function(flag: str, option: str = "--function") -> Function:
    file, _, name = flag.rpartition(":")
    path, function = Path(file).absolute(), None
    try:
        if file:
            recipe = _Recipe(path, path.read_bytes(), name, (str(path.resolve().parent),))
            with _importing_from(recipe.folders) as folders:
                function = recipe.run()
    except (Exception, SystemExit) as error:
        raise PlomError(f"{option} {flag}: cannot load it: {error!r}.") from error
    if not callable(function):
        raise PlomError(f"{option} {flag}: name a function in a file, as in cost.py:cost.")
    imports_own = len(folders) > 1 or bool(_modules_in(folders[0]))
    return _Travelling(function, replace(recipe, folders=tuple(folders), imports_own=imports_own))


@dataclass(frozen=True)
class _Recipe:
    """All that a worker needs to make the function. It need not see the file."""

    path: Path
    source: bytes
    name: str
    folders: tuple[str, ...]  # the file's own, and then those that it puts on sys.path
    pickled: bytes | None = None
    imports_own: bool = False
    token: str = field(default_factory=lambda: uuid.uuid4().hex)  # each command loads it anew

    def run(self) -> Any:
        module = sys.modules[_MODULE] = ModuleType(_MODULE)  # where a dataclass looks for it
        module.__file__ = str(self.path)
        try:
            exec(compile(self.source, self.path, "exec"), vars(module))
        finally:
            del sys.modules[_MODULE]
        return vars(module)[self.name]


class _Travelling:
    """The master's function, which pickles as its recipe."""

    def __init__(self, function: Function, recipe: _Recipe) -> None:
        self._function, self._recipe = function, recipe
        self.__name__ = f"{recipe.path.name}:{recipe.name}"

    def __call__(self, table: Any) -> Any:
        return self._function(table)

    def __reduce__(self) -> tuple[Any, ...]:
        return partial, (_call_on_worker, self._packed)

    @cached_property
    def _packed(self) -> _Recipe:
        import cloudpickle

        for name in _modules_in(self._recipe.folders[0]):
            cloudpickle.register_pickle_by_value(sys.modules[name])
        with suppress(Exception):  # it may hold a lock, or a cache
            return replace(self._recipe, pickled=cloudpickle.dumps(self._function))
        return self._recipe


def _call_on_worker(recipe: _Recipe, table: Any) -> Any:
    with _loading:
        function = _made(recipe)
    return function(table)


@lru_cache(maxsize=32)  # more than a command has; a Dask worker outlives many commands
def _made(recipe: _Recipe) -> Any:
    """The pickle needs none of the user's files. But a module of theirs is whole only as it was
    imported and then set up by the file, so with one of those the file is run if it can be.
    """
    ways = [recipe.run]
    if recipe.pickled:
        ways.insert(1 if recipe.imports_own else 0, partial(pickle.loads, recipe.pickled))
    failures = []
    with _importing_from(recipe.folders):
        for way in ways:
            try:
                return way()
            except (Exception, SystemExit) as error:
                failures.append(error)
    raise ImportError(
        f"A worker cannot load {recipe.path.name}: {failures[0]}. It must find what the file "
        "imports and reads, under the same paths"
    ) from failures[0]


@contextmanager
def _importing_from(folders: tuple[str, ...]) -> Iterator[list[str]]:
    """Put `folders` first on sys.path, as for a script, and yield them with those that are added.

    Afterwards they come last: a function may import as it runs, but must hide no library.
    """
    importlib.invalidate_caches()
    for name in _modules_in(folders[0]):  # an older edition, or another folder's of that name
        del sys.modules[name]
    usual, used = [x for x in sys.path if x not in _added], list(folders)
    sys.path[:] = [*folders, *usual]
    try:
        yield used
    finally:
        new = [str(Path(x).absolute()) for x in sys.path if x not in usual]
        used[:] = dict.fromkeys([*folders, *new])
        _added[:] = [x for x in dict.fromkeys([*used, *_added]) if x not in usual]
        sys.path[:] = [*usual, *_added]


def _modules_in(folder: str) -> list[str]:
    """The imported modules that have a file of their name in `folder`, and can be loaded again."""
    packages = {name: name.partition(".")[0] for name in sys.modules.copy()}
    fixed = {*sys.stdlib_module_names, "plom_dist", "__main__"}
    for name, package in packages.items():
        if isinstance(getattr(sys.modules.get(name), "__loader__", None), ExtensionFileLoader):
            fixed.add(package)
    own = set()
    for package in set(packages.values()) - fixed:
        found = PathFinder.find_spec(package, [folder])
        # A plain folder counts as a package too, but hides none that has an __init__.py.
        if found and (found.origin or not getattr(sys.modules.get(package), "__file__", None)):
            own.add(package)
    return [name for name, package in packages.items() if package in own]
