"""The steps that commands share: from flags to a Model, its dynamics and a place to run."""

import logging
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

import plom_dist as plom
from plom_dist import PlomError
from plom_dist.cli.options import ChainOptions, FitOptions, PlaceOptions
from plom_dist.cli.table_options import TableOptions


def changed(options: Any) -> dict[str, Any]:
    """The flags of a group that were given."""
    defaults = asdict(type(options)())
    return {name: value for name, value in asdict(options).items() if value != defaults[name]}


def refuse_flags(given: dict[str, Any], reason: str) -> None:
    if given:
        raise PlomError(f"--{next(iter(given)).replace('_', '-')} {reason}.")


def check_outputs(data: Path | None, *outputs: Path | None) -> None:
    """Before any work: each output can be created, and is neither the input nor another one."""
    taken = [data.resolve()] if data else []
    for output in filter(None, outputs):
        plom.check_output(output)
        place = output.resolve()
        if any(other.is_relative_to(place) or place.is_relative_to(other) for other in taken):
            raise PlomError(f"Cannot write {output}: this command reads or writes it already.")
        taken.append(place)


def get_model(
    data: Path | None, example: bool, table: TableOptions, fit: FitOptions, m: int | None = None
) -> "plom.Model":
    """Fit the table or the example, or open the saved model."""
    if example == (data is not None):
        raise PlomError("Give either DATA (a table or a saved model) or --example.")
    if data is None:
        given = changed(table)
        selection = {name: given.pop(name, None) for name in ("rows", "columns", "drop")}
        refuse_flags(given, "is for reading a file, and --example has none")
        return plom.fit(plom.select_table(plom.example_data(), **selection), m=m, **changed(fit))
    if data.suffix != ".zarr" and not (data / "zarr.json").exists():
        return plom.fit(plom.read_table(data, **asdict(table)), m=m, **changed(fit))
    refuse_flags(changed(table) | changed(fit), f"is for fitting a table, and {data} is fitted")
    model = plom.model_of(data)
    for message in model.warnings:
        warnings.warn(message, plom.PlomWarning, stacklevel=1)
    return model


def run_options(model: "plom.Model", chains: ChainOptions, place: PlaceOptions) -> dict[str, Any]:
    """The flags as the keywords of a run. Those of the dynamics change the model's own."""
    given, own = changed(chains), model.constraint or vars(plom.Dynamics())
    dynamics = plom.Dynamics(**{name: given.pop(name, own[name]) for name in vars(plom.Dynamics())})
    return {**given, "dynamics": dynamics, "workers": place.workers, "progress": place.progress}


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
