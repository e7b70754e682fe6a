"""The steps that commands share: from flags to a Model, its dynamics and a place to run."""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import plom_dist as plom
from plom_dist import checks
from plom_dist.atomic import check_writable
from plom_dist.cli.options import ChainOptions, FitOptions, PlaceOptions
from plom_dist.cli.table_options import TableOptions
from plom_dist.errors import PlomError, warn
from plom_dist.method.dynamics import Dynamics
from plom_dist.method.model import Model
from plom_dist.parallel.backend import worker_count
from plom_dist.runs.options import chosen_dynamics, chosen_seed, usual_steps
from plom_dist.stores.existing import existing_store
from plom_dist.stores.folder import Store
from plom_dist.stores.models import differences, fit_differences, read_model
from plom_dist.stores.samples import partial_path
from plom_dist.tables import select_table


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
        check_writable(output)
        place = output.resolve()
        if any(other.is_relative_to(place) or place.is_relative_to(other) for other in taken):
            raise PlomError(f"Cannot write {output}: this command reads or writes it already.")
        taken.append(place)


def get_model(
    data: Path | None, example: bool, table: TableOptions, fit: FitOptions, m: int | None = None
) -> Model:
    """Fit the table or the example, or open the saved model."""
    if example == (data is not None):
        raise PlomError("Give either DATA (a table or a saved model) or --example.")
    if data is None:
        given = changed(table)
        selection = {name: given.pop(name, None) for name in ("rows", "columns", "drop")}
        refuse_flags(given, "is for reading a file, and --example has none")
        return plom.fit(select_table(plom.example_data(), **selection), m=m, **changed(fit))
    if data.suffix != ".zarr" and not (data / "zarr.json").exists():
        return plom.fit(plom.read_table(data, **asdict(table)), m=m, **changed(fit))
    refuse_flags(changed(table) | changed(fit), f"is for fitting a table, and {data} is fitted")
    model = read_model(Store(data))
    for message in model.warnings:
        warn(message)
    return model


def get_dynamics(model: Model, chains: ChainOptions) -> Dynamics:
    """The model's default dynamics, with the flags that were given."""
    given = {name: value for name, value in changed(chains).items() if name in vars(Dynamics())}
    return chosen_dynamics(model, replace(chosen_dynamics(model, None), **given))


def wants_constraint(chains: ChainOptions) -> bool:
    if not (wanted := chains.constrain or chains.covariance) and chains.max_iterations is not None:
        raise PlomError("--max-iterations is for --constrain.")
    return wanted


def constrain_if_asked(
    model: Model,
    chains: ChainOptions,
    place: PlaceOptions,
    *,
    m: int | None,
    steps: int | None,
    store: tuple[Path, str] | None = None,
    overwrite: bool = False,
) -> tuple[Model, int | None]:
    """The model to run, and the seed to run it with.

    `store` is the output and its kind. If it has these constraints, they are not solved again.
    """
    if not wants_constraint(chains):
        return model, chains.seed
    dynamics = get_dynamics(model, chains)
    asked: dict[str, Any] = {
        "m": model._order(m),
        "steps": usual_steps(model, dynamics) if steps is None else checks.count(steps, "steps"),
        "covariance": chains.covariance,
    }
    if model.constraint and not differences(model.constraint, {**asked, **vars(dynamics)}):
        return model, chains.seed

    def compare(found: Store) -> list[str]:
        stored = read_model(found)
        if not stored.constraint:
            return ["it has no constraints"]
        seed = {} if chains.seed is None else {"seed": chains.seed}
        wanted = {**asked, **vars(dynamics), **seed}
        return fit_differences(stored, model) or differences(stored.constraint, wanted)

    if store:
        for path in (partial_path(store[0]), store[0]):
            if found := existing_store(path, store[1], compare, overwrite=overwrite):
                return read_model(found), chains.seed
    seed = chosen_seed(chains.seed)
    if chains.max_iterations is not None:
        asked["max_iterations"] = chains.max_iterations
    return plom.constrain(model, **asked, dynamics=dynamics, seed=seed, **place.where), seed


@contextmanager
def running(place: PlaceOptions) -> Iterator[None]:
    """Make the Dask scheduler that the flags name, if any, the active one."""
    if place.workers is not None:
        worker_count(place.workers)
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
