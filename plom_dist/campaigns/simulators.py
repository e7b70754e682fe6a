"""The two kinds of simulator: a command, with any template of its files, and a Python function."""

import hashlib
import json
import os
import pickle
import re
import shlex
import shutil
import sys
import traceback
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import cloudpickle

from plom_dist.campaigns import outputs
from plom_dist.campaigns.outputs import Values, cells_of
from plom_dist.campaigns.process import run_process
from plom_dist.errors import PlomError
from plom_dist.tables.names import listing

LOG = "log.txt"
_PLACEHOLDER = re.compile(r"\{\{ *([^{}\n]{1,200}?) *\}\}")
_SCRIPTS = (".py", ".sh", ".jl", ".m", ".R", ".pl", ".js")
_SHELL = {"|", "||", "&&", ";", ">", ">>", "<", "2>&1"}
_LARGEST_DECK = 2**26  # bytes. A larger file, such as a mesh, is copied as it is.


class RunFailed(Exception):
    """Its text says why."""


@dataclass(frozen=True)
class Command:
    words: tuple[str, ...]
    template: Path | None
    decks: tuple[Path, ...]  # the template's files that have placeholders
    identity: str

    @classmethod
    def of(cls, command: Any, template: Any, names: Collection[str]) -> "Command":
        try:
            words = (
                shlex.split(command, posix=os.name != "nt")
                if isinstance(command, str)
                else [*map(os.fspath, command)]
            )
        except (ValueError, TypeError) as error:
            raise PlomError(f"The simulator must be a function or a command: {error}.") from None
        if not words or (isinstance(command, str) and _SHELL & {*words}):
            raise PlomError(
                "A command is one program and its arguments: no shell reads it. Put pipes and "
                "the like in a script."
            )
        folder = None if template is None else Path(template).expanduser().resolve()
        if folder and not folder.is_dir():
            raise PlomError(f"`template`: there is no folder {template}.")
        digest, decks = hashlib.sha256(), []
        for path in sorted(x for x in folder.rglob("*") if x.is_file()) if folder else ():
            with path.open("rb") as file:
                digest.update(
                    path.name.encode(errors="replace")
                    + hashlib.file_digest(file, "sha256").digest()
                )
            if folder and _has_placeholders(_text_of(path), names, str(path)):
                decks.append(path.relative_to(folder))
        for word in words:
            _has_placeholders(word, names, "The command")
        identity = shlex.join(words) + (
            f", with the template {digest.hexdigest()[:12]}" if folder else ""
        )
        # It runs in another folder, so a program or a script of this one needs its whole path.
        for k, word in enumerate(words[:2]):
            own = "/" in word if k == 0 else word.endswith(_SCRIPTS)
            if own and Path(word).is_file() and not (folder and (folder / word).exists()):
                words[k] = str(Path(word).absolute())
        return cls(tuple(words), folder, tuple(decks), identity)

    def run(self, values: Values, folder: Path, timeout: float | None) -> Values:
        if self.template:
            shutil.copytree(self.template, folder, dirs_exist_ok=True)
            (folder / "output.json").unlink(missing_ok=True)  # or it would pass for this run's
        for path in (folder / deck for deck in self.decks):
            path.chmod(path.stat().st_mode | 0o200)
            path.write_bytes(_filled(_text_of(path), values).encode(errors="surrogateescape"))
        (folder / "input.json").write_text(json.dumps(values, indent=1))
        words = [_filled(word, values) for word in self.words]
        return _output(folder, run_process(words, folder, folder / LOG, timeout))


@dataclass(frozen=True)
class PythonFunction:
    function: Callable[[Values], Any]
    isolated: bool  # whether each call has a process of its own

    @property
    def identity(self) -> str:
        own = self.function.func if isinstance(self.function, partial) else self.function
        return f"the function {getattr(own, '__name__', type(own).__name__)}"

    def run(self, values: Values, folder: Path, timeout: float | None) -> Values:
        given = {name: float("nan") if x is None else x for name, x in values.items()}
        if self.isolated:
            call = sys.path, cloudpickle.dumps(self.function), given, str(folder / "output.json")
            (packed := folder / "call.pickle").write_bytes(pickle.dumps(call))
            try:
                words = [sys.executable, "-P", outputs.__file__, str(packed)]
                return _output(folder, run_process(words, Path.cwd(), folder / LOG, timeout))
            finally:
                packed.unlink(missing_ok=True)
        try:
            return cells_of(self.function(given))
        except (Exception, SystemExit) as error:
            (folder / LOG).write_text(traceback.format_exc(), errors="backslashreplace")
            raise RunFailed(f"{type(error).__name__}: {error}"[:300]) from None


def _output(folder: Path, failure: str) -> Values:
    if failure:
        raise RunFailed(failure)
    try:
        return cells_of(json.loads((folder / "output.json").read_bytes()))
    except FileNotFoundError:
        raise RunFailed("it left no output.json") from None
    except (OSError, ValueError, RecursionError) as error:
        raise RunFailed(f"its output.json is of no use: {error}") from None


def _text_of(path: Path) -> str:
    """Every byte survives, whatever the encoding. A binary file has no text."""
    content = path.read_bytes() if path.stat().st_size <= _LARGEST_DECK else b""
    return "" if b"\0" in content else content.decode(errors="surrogateescape")


def _has_placeholders(text: str, names: Collection[str], where: str) -> bool:
    """Braces about anything but a plain name may be the solver's own."""
    found = set(_PLACEHOLDER.findall(text))
    for name in sorted(x for x in found if x.isidentifier() and x not in names):
        raise PlomError(
            f"{where} has {{{{{name}}}}}, but the runs have only {listing(list(names))}."
        )
    return not found.isdisjoint(names)


def _filled(text: str, values: Values) -> str:
    def value(found: re.Match[str]) -> str:
        return (
            found[0]
            if found[1] not in values
            else ""
            if values[found[1]] is None
            else str(values[found[1]])
        )

    return _PLACEHOLDER.sub(value, text)
