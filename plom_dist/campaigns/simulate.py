"""`simulate`: the user's simulator for each row of a table, on any back end."""

import os
import re
import uuid
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from plom_dist import checks
from plom_dist.atomic import PathLike, writing
from plom_dist.campaigns.outputs import Values
from plom_dist.campaigns.records import Records, RunResult, opened, set_aside
from plom_dist.campaigns.simulators import LOG, Command, PythonFunction, RunFailed
from plom_dist.chains.geometry import Shared
from plom_dist.chains.stopping import check_wanted
from plom_dist.errors import PlomError, log, warned
from plom_dist.learning.inputs import CHOSEN
from plom_dist.parallel.backend import is_local, open_backend, worker_count
from plom_dist.parallel.graph import Call
from plom_dist.parallel.tasks import Parcel
from plom_dist.progress import Meter
from plom_dist.tables.categories import mark_categories
from plom_dist.tables.matching import typed_table

_FIRST = 5  # runs. If so many fail alike before any succeeds, the fault is not in their inputs.
_LOG_BYTES, _LOG_LINES = 4000, 15  # of a log's end that are shown


@dataclass(frozen=True)
class Runner:
    """A simulator, and how its runs are made."""

    simulator: Command | PythonFunction
    timeout: float | None
    retry_failed: bool
    workers: int | None
    progress: bool
    tells_of_kept: bool = True

    @classmethod
    def of(
        cls,
        simulator: Any,
        names: Sequence[str],
        *,
        template: PathLike | None,
        timeout: float | None,
        isolate: bool,
        retry_failed: bool,
        workers: int | None,
        progress: bool,
    ) -> "Runner":
        timeout = None if timeout is None else checks.positive_number(timeout, "timeout")
        worker_count(workers)
        if not callable(simulator):
            return cls(
                Command.of(simulator, template, names), timeout, retry_failed, workers, progress
            )
        if template is not None:
            raise PlomError("`template` goes with a command, and the simulator is a function.")
        # On a cluster, a function that crashes or holds Python's lock would take its worker along.
        own = PythonFunction(simulator, bool(isolate or timeout or not is_local(workers)))
        return cls(own, timeout, retry_failed, workers, progress)

    def table(self, runs: pd.DataFrame, records: Records) -> pd.DataFrame:
        """`runs` with their outputs. Its attribute `failures` has each failed row, from 1."""
        records.claim("simulator", self.simulator.identity)
        outputs = records.notes.get("outputs", [])  # which a table that has grown has in part
        given = runs[[x for x in input_names(runs) if x not in outputs]].astype(object)
        values = [{k: _plain(x) for k, x in row.items()} for row in given.to_dict("records")]
        folders = records.folders_of(values)
        records.check_output()
        results = [RunResult.kept_in(folder) for folder in folders]
        # Until a run has succeeded, a failure may be that of the setup, which was since mended.
        works = records.has_results()
        retries = self.retry_failed or not works
        again = _failures([x or RunResult({}) for x in results]) if retries else {}
        todo = [k for k, x in enumerate(results) if x is None or k in again]
        for k in todo:
            with writing(folders[k]):
                set_aside(folders[k])
        if self.tells_of_kept and len(todo) < len(runs):
            log.info("%d of the %d runs are done already.", len(runs) - len(todo), len(runs))
        failed: list[int] | None = None if works else []
        with closing(self._finished({k: (values[k], folders[k]) for k in todo})) as finished:
            for k, result in finished:
                results[k] = result
                if RunResult.kept_in(folders[k]) is None:  # the worker has another disk
                    result.keep_in(folders[k])
                failed = [*failed, k] if failed is not None and result.failure else None
                if failed and len(failed) == min(_FIRST, max(len(todo), 2)):
                    _stop_if_alike([results[j] for j in failed], records, folders[k])
        done = [x for x in results if x]
        records.note(outputs=sorted({*outputs}.union(*(x.outputs for x in done)) - {*given}))
        return _joined(runs, done, folders if records.lasting else None)

    def _finished(self, items: dict[int, tuple[Values, Path]]) -> Any:
        """Each result as it comes. Few runs wait at a worker, so none queues behind a long one."""
        backend = open_backend(_Job(Parcel(self.simulator), self.timeout), workers=self.workers)
        waiting, done = deque(items), 0
        with closing(backend), closing(Meter("Simulating", shown=self.progress)) as meter:
            while done < len(items):
                running = len(items) - len(waiting) - done
                if waiting and (room := 2 * max(backend.workers, 1) - running) > 0:
                    some = [waiting.popleft() for _ in range(min(room, len(waiting)))]
                    backend.start({k: Call(_run, items[k]) for k in some})
                    backend.foresee(len(waiting))
                for pair in backend.finished(timeout=0.2):
                    done += 1
                    yield pair
                meter.update(done, len(items))


@dataclass(frozen=True, eq=False)
class _Job(Shared):
    simulator: Parcel[Command | PythonFunction]
    timeout: float | None
    digest: str = field(default_factory=lambda: uuid.uuid4().hex)


def _run(job: _Job, item: tuple[Values, Path]) -> RunResult:
    """On a worker, which keeps the result itself: the master may be gone by then."""
    values, folder = item
    check_wanted()
    if kept := RunResult.kept_in(folder):  # by a worker that died before it could tell
        return kept
    with writing(folder):
        set_aside(folder)
        folder.mkdir(parents=True)
        try:
            result = RunResult(_own(job.simulator.value.run(values, folder, job.timeout), values))
        except RunFailed as failure:
            check_wanted()  # a run that was ended with its job has not failed
            result = RunResult({}, str(failure), _end_of(folder / LOG))
    result.keep_in(folder)
    return result


def _own(outputs: Values, inputs: Values) -> Values:
    """Without the inputs, which many solvers print again."""
    own = {name: x for name, x in outputs.items() if inputs.get(name) is None}
    if all(x is None for x in own.values()):
        raise RunFailed("it gave no finite value besides its inputs")
    return own


def _end_of(path: Path) -> str:
    with suppress(OSError), path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - _LOG_BYTES))
        return "\n".join(file.read().decode(errors="replace").splitlines()[-_LOG_LINES:])
    return ""


def _stop_if_alike(results: list[Any], records: Records, last: Path) -> None:
    if len({re.sub(r"[\d.]+", "", x.failure) for x in results}) > 1 or records.has_results():
        return
    where = f", {last / LOG}" * records.lasting
    shown = (
        f"The end of a log{where}:\n{results[-1].log}" if results[-1].log else "Its log is empty."
    )
    raise PlomError(f"The first {len(results)} runs all failed: {results[-1].failure}. {shown}")


def _plain(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    return None if pd.isna(value) else value if isinstance(value, int | float | str) else str(value)


def input_names(runs: pd.DataFrame) -> list[str]:
    """An empty column waits for a result, as in the table of `suggest`."""
    return [name for name in runs if name != CHOSEN and runs[name].notna().any()]


def _failures(results: list[RunResult]) -> dict[int, str]:
    """Why, by row. A word is nonsense where another run has a number."""
    numbers = {name for x in results for name, cell in x.outputs.items() if isinstance(cell, float)}
    failures = {k: x.failure for k, x in enumerate(results) if x.failure}
    for k, x in enumerate(results):
        for name in (y for y, cell in x.outputs.items() if y in numbers and isinstance(cell, str)):
            failures[k] = f"its {name!r} is {x.outputs[name]!r}"
    return failures


def _joined(
    runs: pd.DataFrame, results: list[RunResult], folders: list[Path] | None
) -> pd.DataFrame:
    outputs = pd.DataFrame([x.outputs for x in results], runs.index, dtype=object)
    failures = _failures(results)
    outputs.iloc[list(failures)] = None
    table, labelled = runs.copy(), []
    for name, column in outputs.dropna(axis=1, how="all").items():
        is_text = isinstance(column.dropna().iloc[0], str)
        column = column.where(column.notna(), runs[name]) if name in runs else column
        table[name] = column.astype("category" if is_text else float)
        labelled += [str(name)] * is_text
    table.attrs["failures"] = [
        {"row": k + 1, "why": why, "log": str(folders[k] / LOG) if folders else results[k].log}
        for k, why in sorted(failures.items())
    ]
    return mark_categories(table, labelled)


def failure_warnings(table: pd.DataFrame) -> Iterator[str]:
    for first in table.attrs["failures"][:1]:
        yield (
            f"{len(table.attrs['failures']):,} of {len(table):,} runs failed, and have empty "
            f"outputs. The first is row {first['row']}: {first['why']}. To try them again, give "
            "`retry_failed=True`."
        )


def runs_of(source: Any, *, with_results: bool = False) -> pd.DataFrame:
    try:
        runs = (
            typed_table(source, words_are_gaps=with_results)
            if isinstance(source, str | os.PathLike)
            else pd.DataFrame(source)
        )
    except (ValueError, TypeError) as error:
        raise PlomError(f"Cannot use the table of runs: {error}") from error.__cause__
    if not (all(isinstance(x, str) for x in runs) and runs.columns.is_unique and input_names(runs)):
        raise PlomError("The table of runs needs a row, and a name of its own for each column.")
    return runs


def simulate(
    simulator: Any,
    runs: Any,
    *,
    out: PathLike | None = None,
    folder: PathLike | None = None,
    template: PathLike | None = None,
    timeout: float | None = None,
    retry_failed: bool = False,
    isolate: bool = False,
    overwrite: bool = False,
    workers: int | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Run a simulator for each row of a table, on threads, Dask workers or MPI ranks.

    A run that crashes, takes too long or returns nonsense is a row with empty outputs.

    Parameters
    ----------
    simulator : callable, str or sequence of str
        A function from a dict of one run's inputs to a dict of its outputs. Or a command, which no
        shell reads. That runs in a folder of its own, finds input.json, and leaves output.json.
    runs : pandas.DataFrame or path
        A row for each run, as `design` and `suggest` give.
    out : path, optional
        Also write the table to this file.
    folder : path, optional
        Where each run's files and result are kept as it ends, so that the same call does only what
        is missing. By default beside `out`, as NAME.runs. Without either, nothing is kept.
    template : path, optional
        A folder that is copied for each run of a command. There, and in the command, ``{{NAME}}``
        stands for an input's value.
    timeout : float, optional
        The seconds after which a run is ended, and counts as failed.
    retry_failed : bool
        Try again the runs that failed before.
    isolate : bool
        Give each call of a function a process of its own, as a `timeout` or a cluster does.
    overwrite : bool
        Replace an `out` that these runs did not write.
    workers : int, optional
        Local threads, instead of the Client or all cores.
    progress : bool
        Show a progress bar.

    Returns
    -------
    pandas.DataFrame
        The runs in their order, with the outputs as further columns. ``attrs["failures"]`` has each
        failed `row`, `why` it failed, and its `log`.

    Examples
    --------
    >>> plom.simulate(lambda run: {"area": run["side"] ** 2}, {"side": [2, 3]}).area.tolist()
    [4.0, 9.0]
    """
    runs = runs_of(runs)
    how: dict[str, Any] = {"template": template, "timeout": timeout, "isolate": isolate}
    how |= {"retry_failed": retry_failed, "workers": workers, "progress": progress}
    runner = Runner.of(simulator, input_names(runs), **how)
    with opened(folder, out, overwrite) as records:
        records.write(table := runner.table(runs, records))
    warned(list(failure_warnings(table)))
    return table
