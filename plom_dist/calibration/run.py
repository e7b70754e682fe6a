"""`calibrate`: the Model whose rows agree with measurements of some features."""

from collections.abc import Mapping
from typing import Any

from plom_dist.arrays import one_blas_thread, spreads
from plom_dist.calibration.feasibility import check_possible
from plom_dist.calibration.likelihood import Measurements
from plom_dist.calibration.measured import as_rows
from plom_dist.calibration.outcome import outcome_of
from plom_dist.calibration.pilot import generators_for, solve_in_units
from plom_dist.calibration.posterior import inferred
from plom_dist.calibration.target import target_of
from plom_dist.chains.seeds import check_seed
from plom_dist.errors import warn
from plom_dist.generators.base import admit, generator_of
from plom_dist.model import Model, check_model, with_generator
from plom_dist.parallel.backend import worker_count

ByFeature = Mapping[Any, float] | str


def calibrate(
    model: Model,
    *,
    observed: Any = None,
    mean: ByFeature | None = None,
    std: ByFeature | None = None,
    covariance: Any = None,
    error: ByFeature | float | None = None,
    repeated: bool = False,
    seed: int | None = None,
    workers: int | None = None,
    progress: bool = False,
) -> Model:
    """Make a Model whose rows agree with measurements, and whose other features follow.

    For a Model from `learn`, and `observed` responses with an `error`, the inputs get their
    posterior by Bayes' rule, through the trends. It then warns if no input explains the
    measurements. Any other target reweights the table's rows, and it warns where that lies beyond
    the data, is missed, or rests on few of them. Every value is in its column's own units.

    Parameters
    ----------
    model : Model
        What `fit` or `learn` returns.
    observed : DataFrame, dict or path, optional
        Measured rows of some features, matched by name. Each is a specimen of its own.
    mean : mapping, pandas.Series or str, optional
        The means of some other features, such as ``{"sag": 12}`` or "sag=12".
    std : mapping, pandas.Series or str, optional
        Spreads for some of those, which keep the correlations that they have in the data. A
        spread of 0 says that a value is known.
    covariance : DataFrame, array or path, optional
        Instead of `std`: with the features' names, or in the order of `mean`.
    error : float, mapping, pandas.Series or str, optional
        The standard deviation of a measurement's error. A lone number is for all columns of
        `observed`, or without those for all of `mean`. For a mean without a spread, it is the
        error of that mean. With trends, "unknown" has it inferred too.
    repeated : bool
        The rows of `observed` are measurements of one specimen, which has one set of true inputs.
        Any inputs among their columns are the known conditions of each. It needs trends.
    seed : int, optional
        Of the posterior's sampler. By default 0, so that a calibration can be repeated.
    workers : int, optional
        Local threads for that, instead of the Client or all cores.
    progress : bool
        Show a progress bar.

    Returns
    -------
    Model
        Its `calibration` says what was achieved, as `summarize` does in words.

    Examples
    --------
    >>> tested = plom.calibrate(model, mean={"deflection_100": 25})
    >>> round(plom.draw(tested, count=10_000, seed=0).deflection_100.mean())
    25
    """
    unknown, seed = isinstance(error, str) and error == "unknown", check_seed(seed or 0)
    target = target_of(
        check_model(model), observed, mean, std, covariance, None if unknown else error
    )
    if workers is not None:
        worker_count(workers)
    measurements = Measurements.of(model, target, repeated=bool(repeated), unknown=unknown)
    check_possible(model, target._replace(error=spreads(model.data)) if unknown else target)
    admit(model, "infer" if measurements else "calibrate")
    model = generator_of(model).as_one_group(model) if model.partition else model
    if measurements:
        generator = inferred(model, target, measurements, seed, workers, progress)
    else:
        with one_blas_thread():
            generator_for = generators_for(model, target)
            solved = solve_in_units(model, as_rows(model, target), generator_for)
            generator = outcome_of(model, target, solved, generator_for(solved.law))
    for message in generator.facts["warnings"]:
        warn(message)
    return with_generator(model, generator)
