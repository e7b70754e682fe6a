"""The folder that keeps each run's files and its result, so that no run is made twice."""

import hashlib
import json
import shutil
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import pandas as pd

from plom_dist.atomic import PathLike, replacing, writing
from plom_dist.campaigns.outputs import Values
from plom_dist.errors import PlomError
from plom_dist.stores.lock import locked
from plom_dist.tables import check_table_output
from plom_dist.tables.frames import write_frame

_FORMAT = 1
_RESULT, _NOTES = "plom-result.json", "plom-runs.json"


class RunResult(NamedTuple):
    outputs: Values
    failure: str = ""
    log: str = ""  # its last lines, if it failed

    @classmethod
    def kept_in(cls, folder: Path) -> "RunResult | None":
        with suppress(OSError, ValueError, TypeError):
            return cls(**json.loads((folder / _RESULT).read_bytes()))
        return None

    def keep_in(self, folder: Path) -> None:
        with writing(folder):
            folder.mkdir(parents=True, exist_ok=True)
        write_json(folder / _RESULT, self._asdict())


def write_json(path: Path, content: Any) -> None:
    with replacing(path) as scratch:
        scratch.write_text(json.dumps(content, indent=1))


def set_aside(folder: Path) -> None:
    """What an earlier try left stays beside the new one, until the next."""
    if folder.exists():
        shutil.rmtree(before := folder.with_name(f"{folder.name}.old"), ignore_errors=True)
        folder.rename(before)


class Records:
    def __init__(
        self, folder: Path, lasting: bool, out: PathLike | None = None, overwrite: bool = False
    ) -> None:
        self.folder, self.lasting, self._out, self._overwrite = folder, lasting, out, overwrite
        self._runs: list[str] = []  # the folders of the table at hand
        try:
            self.notes: dict[str, Any] = json.loads((folder / _NOTES).read_bytes())
        except FileNotFoundError:
            self.notes = {"format": _FORMAT}
        except (OSError, ValueError) as error:
            raise PlomError(f"Cannot read {folder / _NOTES}: {error}.") from error
        if self.notes.get("format") != _FORMAT:
            raise PlomError(f"{folder} was written by a later release. Upgrade plom-dist.")

    def note(self, **notes: Any) -> None:
        self.notes |= notes
        write_json(self.folder / _NOTES, self.notes)

    def claim(self, what: str, identity: Any) -> None:
        """Results of one simulator, or of one campaign, must not pass for another's."""
        if self.notes.get(what, identity) != identity:
            if self.has_results():
                raise PlomError(
                    f"{self.folder} has the runs of another {what}: {self.notes[what]}. Give "
                    "another `folder` or `out`, or delete that folder."
                )
            for path in self.folder.glob(f"*/{_RESULT}"):  # all of which failed
                path.unlink(missing_ok=True)
            self.notes.pop("batches", None)
        self.note(**{what: identity})

    def has_results(self) -> bool:
        kept = (RunResult.kept_in(x.parent) for x in self.folder.glob(f"*/{_RESULT}"))
        return any(x and not x.failure for x in kept)

    def folders_of(self, runs: Sequence[Values]) -> list[Path]:
        """A run is known by its values, so the table may grow or be sorted. A name starts with the
        run's first row."""
        there = {x.name.partition("-")[2]: x for x in self.folder.iterdir() if x.is_dir()}
        seen: Counter[str] = Counter()
        folders = []
        for row, run in enumerate(runs, 1):
            alike = {
                k: float(x) if isinstance(x, int) and abs(x) < 2**53 else x for k, x in run.items()
            }
            seen[text := json.dumps(alike, sort_keys=True)] += 1
            key = hashlib.sha256(f"{seen[text]}{text}".encode()).hexdigest()[:16]
            folders.append(there.get(key, self.folder / f"{row:05}-{key}"))
        self._runs = [x.name for x in folders]
        return folders

    def check_output(self) -> None:
        """A file that these runs wrote may be replaced, if that loses no edit and no run."""
        if self._out is not None:
            path, written = Path(self._out), self.notes.get("written", {})
            its_runs = written.get(_digest(path)) if path.is_file() else None
            free = self._overwrite or (its_runs is not None and {*its_runs} <= {*self._runs})
            check_table_output(path, columns=["x"], realizations=1, n_samples=1, overwrite=free)

    def write(self, table: pd.DataFrame) -> None:
        """Its digest is noted first, so that a kill leaves no file that seems to be another's."""
        if self._out is None:
            return
        self.check_output()
        path, written = Path(self._out), self.notes.get("written", {})
        write_frame(draft := self.folder / f"table{path.suffix}", table, overwrite=True)
        before = {key: written[key]} if path.is_file() and (key := _digest(path)) in written else {}
        self.note(written=before | {_digest(draft): self._runs})
        with replacing(path) as scratch:
            shutil.copyfile(draft, scratch)


def _digest(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()


@contextmanager
def opened(folder: PathLike | None, out: PathLike | None, overwrite: bool) -> Iterator[Records]:
    """Beside `out`, unless a folder is named. Without either, nothing is kept."""
    if folder is None and out is None:
        with TemporaryDirectory(prefix="plom-runs-", ignore_cleanup_errors=True) as scratch:
            yield Records(Path(scratch), lasting=False)
        return
    path = Path(folder or Path(out or "").with_suffix(".runs")).expanduser().absolute()
    with writing(path):
        if (
            path.is_dir()
            and not (path / _NOTES).exists()
            and any(not x.name.startswith(".") for x in path.iterdir())
        ):
            raise PlomError(
                f"{path} holds other files. Give an empty or a new `folder` for the runs."
            )
        path.mkdir(exist_ok=True)
    with locked(path / "runs"):
        yield Records(path, True, out, overwrite)
