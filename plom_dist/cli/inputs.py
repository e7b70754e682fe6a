"""The steps that commands share: from flags to a Model, its dynamics and a place to run."""

import logging
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any
from zipfile import BadZipFile, ZipFile

import plom_dist as plom
from plom_dist import PlomError
from plom_dist.cli.options import (
    FOR_LEARNING,
    GIVEN,
    ChainFlags,
    Data,
    Example,
    FitOptions,
    PlaceOptions,
    TargetOptions,
)
from plom_dist.cli.table_options import TableOptions


def changed(options: Any) -> dict[str, Any]:
    """The flags of a group that were given."""
    defaults = asdict(type(options)())
    return {name: value for name, value in asdict(options).items() if value != defaults[name]}


def refuse_flags(given: dict[str, Any], reason: str) -> None:
    if given:
        raise PlomError(f"--{next(iter(given)).replace('_', '-')} {reason}.")


def check_outputs(read: list[Path | None], overwrite: bool, **outputs: Path | None) -> None:
    """Before any work: each output, by its kind, can be written, and is no input or other one."""
    taken = [path.resolve() for path in read if path]
    for kind, output in outputs.items():
        if output is None:
            continue
        plom.check_output(output)
        place = output.resolve()
        # Before the check of its kind, which would advise --overwrite.
        if any(other.is_relative_to(place) or place.is_relative_to(other) for other in taken):
            raise PlomError(f"Cannot write {output}: this command reads or writes it already.")
        plom.check_output(output, kind=kind, overwrite=overwrite)
        taken.append(place)


def law_files(laws: list[str]) -> list[Path | None]:
    return [Path(x) for x in laws if x.lower().endswith(".toml")]


def parse_given(given: list[str]) -> dict[str, str]:
    values: dict[str, str] = {}
    for entry in given:
        name, _, text = entry.rpartition("=")
        if not name or name in values or re.search("=[-+.0-9eE:]+,", name):
            raise PlomError(f"--given {entry}: give each feature once, as {GIVEN}")
        values[name] = text
    return values


def parse_numbers(text: str, name: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError as error:
        raise PlomError(f"{name}: {error}.") from None


@dataclass(frozen=True, kw_only=True)
class Inputs:
    """The flags of every command that takes DATA."""

    data: Data = None
    example: Example = False
    table: TableOptions
    fit: FitOptions
    chains: ChainFlags
    place: PlaceOptions
    target: TargetOptions

    @property
    def files(self) -> list[Path | None]:
        joined = self.table.join or []
        laws = law_files(self.chains.inputs or [])
        return [self.data, *joined, *laws, self.target.observed, self.target.mean_covariance]

    @property
    def is_fitted(self) -> bool:
        """Whether DATA is a store."""
        if self.data and self.data.is_file():
            with suppress(BadZipFile, OSError), ZipFile(self.data) as archive:
                return any(name.endswith("zarr.json") for name in archive.namelist())
        return bool(
            self.data and (self.data.suffix == ".zarr" or (self.data / "zarr.json").exists())
        )

    @contextmanager
    def ready(
        self, m: int | None = None, *, learns_gaps: bool = False, **for_learning: int | None
    ) -> Iterator[tuple["plom.Model", dict[str, Any]]]:
        """Yield the Model and the keywords of a run. Flags of the dynamics change its own.

        `m` goes to the fit. `for_learning` are the run's `order` and `steps`, which `learn` keeps.
        It gets a `seed` only from a command that draws nothing else: with or without --seed, a
        run must find the same Model, or it could be neither repeated nor resumed. The same goes
        for the seed of a `posterior`. `learns_gaps`
        has a table with empty cells learned, even without --learn.
        """
        given, usual = changed(self.chains), vars(plom.Dynamics())
        flags = {name: given.pop(name) for name in usual if name in given}
        place: dict[str, Any] = {"workers": self.place.workers, "progress": self.place.progress}
        make: Any = partial(plom.fit, m=m)
        structure: Any = {name: given.pop(name) for name in FOR_LEARNING if name in given}
        if not self.chains.learn:
            refuse_flags(structure, "goes with --learn")
        fixed: Any = {"m": m or for_learning.get("order"), "steps": for_learning.get("steps")}
        fixed |= {"dynamics": plom.Dynamics(**flags), "seed": for_learning.get("seed")}
        learn = partial(plom.learn, **fixed, **structure, **place)
        make = learn if given.pop("learn", False) else make
        with running(self.place):
            model = self._model(make, learn if learns_gaps or self.chains.learn else None)
            if target := changed(self.target):
                target["covariance"] = target.pop("mean_covariance", None)
                model = plom.calibrate(model, **target, **place, seed=for_learning.get("posterior"))
            dynamics = replace(model.dynamics, **flags) if flags else None
            yield model, given | place | {"dynamics": dynamics}

    def _model(self, make: Callable[..., "plom.Model"], with_gaps: Any) -> "plom.Model":
        """Fit the table or the example, or open the saved model. `with_gaps` takes empty cells."""
        data, table, fit = self.data, changed(self.table), changed(self.fit)
        if self.example == (data is not None):
            raise PlomError("Give either DATA (a table or a saved model) or --example.")
        if data is None:
            selection = {name: table.pop(name, None) for name in ("rows", "columns", "drop")}
            fit["categories"] = table.pop("categories", None)
            refuse_flags(table, "is for reading a file, and --example has none")
            return make(plom.select_table(plom.example_data(), **selection), **fit)
        if not self.is_fitted:
            if with_gaps and not self.table.drop_incomplete:
                table["keep_incomplete"] = True
            rows = plom.read_table(data, **table)
            needs_trends = rows.isna().any(axis=None) or "chosen_run" in rows
            return (with_gaps if with_gaps and needs_trends else make)(rows, **fit)
        fit |= {"learn": True} if self.chains.learn else {}
        refuse_flags(table | fit, f"is for fitting a table, and {data} is fitted")
        model = plom.model_of(data)
        for message in model.warnings:
            warnings.warn(message, plom.PlomWarning, stacklevel=1)
        return model


@contextmanager
def running(place: PlaceOptions) -> Iterator[None]:
    """Make the Dask scheduler that the flags name, if any, the active one."""
    if place.scheduler is None:
        yield
        return
    if place.workers is not None or place.mpi:
        raise PlomError("--scheduler goes with neither --workers nor --mpi: choose one.")
    from distributed.utils import silence_logging_cmgr

    client = _connect(place.scheduler)
    # Dask logs tracebacks when a scheduler goes away: as information, and as errors on closing.
    try:
        with silence_logging_cmgr(logging.WARNING):
            yield
    finally:
        with silence_logging_cmgr(logging.CRITICAL):
            client.close()


def _connect(scheduler: str) -> Any:
    from distributed import Client

    is_file = Path(scheduler).is_file()
    if not is_file and not re.search(r"://|:[0-9]+$", scheduler):
        raise PlomError(
            f"--scheduler {scheduler}: there is no such file, and it is no address such as "
            "tcp://host:8786."
        )
    try:
        return Client(**{"scheduler_file" if is_file else "address": scheduler})
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise PlomError(
            f"Cannot reach the scheduler {scheduler}: {error}. Check that it runs and, for tls://, "
            "the certificates under distributed.comm.tls in Dask's configuration."
        ) from error
