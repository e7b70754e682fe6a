"""The report's figures, each as a function that returns a Matplotlib Figure.

A figure draws the values that it is given, so a study may be selected, masked or edited first.
Those that draw only a study's values also take it from NetCDF, and compare several.
No figure goes through pyplot: keep it with `savefig`, or end a notebook's cell with it.
"""

import inspect
from collections.abc import Sequence
from string import Template

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from plom_dist import checks
from plom_dist.answers import panels as answer_panels, value_panels
from plom_dist.answers.optimum import Optimum
from plom_dist.arrays import Array
from plom_dist.calibration import page as calibration_page
from plom_dist.campaigns import panels as campaign_panels
from plom_dist.campaigns.result import Campaign
from plom_dist.conditioning import panels as conditional_panels
from plom_dist.errors import PlomError
from plom_dist.model import Model
from plom_dist.output.subject import Studies, Subject, model_in, opened, studies_of
from plom_dist.ranges import format_ranges
from plom_dist.report import row_panels
from plom_dist.report.canvas import compose
from plom_dist.studies import (
    compared_panels,
    curve_panels,
    model_panels,
    size_panels,
    stationary,
    subset_panels,
)
from plom_dist.studies.findings import leading_order
from plom_dist.studies.preview import draw
from plom_dist.tables import column_positions

__all__ = [
    "calibration",
    "campaign",
    "conditional",
    "distance",
    "eigenvalues",
    "estimates",
    "m_hat",
    "moments",
    "optimum",
    "phases",
    "prediction",
    "samples",
    "sensitivity",
    "sizes",
    "theory",
    "traces",
]

_MOST_FEATURES = 24
_SHARED = {
    "model": """model : Model, xarray.Dataset or path
    A Model, a study, or the store of either.""",
    "curve": """curve : xarray.Dataset, path, list or dict
    A study, a selection from one, its store, or its NetCDF file. Several are compared: a dict
    names them, and those of a list are named by the settings in which they differ.""",
    "run": """realizations : int, optional
    By default as many as take about a second, and at most 100.
m, steps, seed : int, optional
    By default a study's best m, first horizon and seed. For a Model, as in `sample`.""",
}


def eigenvalues(model: Subject) -> Figure:
    """Draw the eigenvalues of the diffusion maps, and the projection error ε_d(m).

    Parameters
    ----------
    $model

    Examples
    --------
    >>> figure = plom.figures.eigenvalues(model)
    """
    return compose(model_panels.eigenvalues(model_in(model)))


def theory(model: Subject) -> Figure:
    """Draw f_d(m) and ḡ(m), the terms of the plain method's stationary d².

    Parameters
    ----------
    $model

    Examples
    --------
    >>> figure = plom.figures.theory(model)
    """
    return compose(model_panels.terms(model_in(model)))


def m_hat(model: Subject, *, epsilons: Sequence[float] | None = None) -> Figure:
    """Draw m̂(ε), with the Model's ε marked. Each point costs an eigenproblem of size N.

    Parameters
    ----------
    $model
    epsilons : sequence of float, optional
        Where to evaluate it. By default from 1/256 to 4 times the Model's.

    Examples
    --------
    >>> figure = plom.figures.m_hat(model, epsilons=[10, 100])
    """
    grid = None
    if epsilons is not None:
        grid = np.unique([checks.positive_number(x, "epsilons") for x in np.ravel(epsilons)])
    return compose(model_panels.m_hat(model_in(model), grid))


def distance(curve: Studies) -> Figure:
    """Draw d²(m) for each horizon and start, within two standard errors, beside the theory.

    With more than seven orders, a second panel shows those around the minimum. A comparison of
    studies has neither the theory nor a second start.

    Parameters
    ----------
    $curve

    Examples
    --------
    >>> figure = plom.figures.distance(plom.study(model, m=[3, 4, 5], seed=0))
    >>> figure = plom.figures.distance([plom.study(model, m=[3, 4], seed=k) for k in (0, 1)])
    """
    studies = studies_of(curve)
    return compose(
        curve_panels.distance(studies[""]) if "" in studies else compared_panels.distance(studies)
    )


def phases(curve: Studies) -> Figure:
    """Draw the stationary d²(m) and that of the data's phase, and the mass between the two.

    It takes a study with `stationary=True`.

    Parameters
    ----------
    $curve

    Examples
    --------
    >>> figure = plom.figures.phases(plom.study(model, m=[1, 4], stationary=True, seed=0))
    """
    for name, study in (studies := studies_of(curve)).items():
        if not stationary.is_measured(study):
            raise PlomError(
                f"{_called(name)} has no stationary d² yet. Run it with `stationary=True`."
            )
    return compose(
        curve_panels.phases(studies[""]) if "" in studies else compared_panels.phases(studies)
    )


def traces(curve: Studies, *, m: int | None = None) -> Figure:
    """Draw the estimate at one m, and the standard errors of all, against the realizations.

    Parameters
    ----------
    $curve
    m : int, optional
        By default each study's best at its first horizon.

    Examples
    --------
    >>> figure = plom.figures.traces(plom.study(model, m=[3, 4, 5], seed=0), m=4)
    """
    for name, study in (studies := studies_of(curve)).items():
        if m is not None and checks.whole_number(m, "m") not in study.m.values:
            where, studied = f" in {name!r}" * bool(name), format_ranges(study.m.values)
            raise PlomError(f"m = {m} was not studied{where}. Choose from {studied}.")
    orders = {name: m or leading_order(study) for name, study in studies.items()}
    if "" in studies:
        return compose(curve_panels.traces(studies[""], orders[""]))
    return compose(compared_panels.traces(studies, orders))


def sizes(curve: Studies) -> Figure:
    """Draw ν, m, d², and the learned means, spreads and tail quantiles against N.

    With `subsets`, d²(m) at each size and the best m against N come first.

    Parameters
    ----------
    $curve

    Examples
    --------
    >>> figure = plom.figures.sizes(plom.study(model, m=4, sizes=[30], seed=0))
    """
    for name, study in (studies := studies_of(curve)).items():
        if "size_nu" not in study:
            raise PlomError(
                f"{_called(name)} has no other sizes. Run it with `sizes`, such as [50, 100]."
            )
        if study.size_nu.isnull().all():
            raise PlomError(
                f"{_called(name)} has no size measured yet. Run it again to go on with it."
            )
    if "" not in studies:
        return compose(compared_panels.sizes(studies))
    return compose(subset_panels.by_size(studies[""]) + size_panels.sizes(studies[""]))


def samples(
    model: Subject,
    *,
    features: str | Sequence[str | int] | None = None,
    realizations: int | None = None,
    m: int | None = None,
    steps: int | None = None,
    seed: int | None = None,
) -> Figure:
    """Draw learned samples over the data: the features in pairs, and two distributions.

    Parameters
    ----------
    $model
    features : str or sequence, optional
        By name, or by position from 1. By default four, evenly spaced among the columns.
    $run

    Examples
    --------
    >>> figure = plom.figures.samples(model, features=["depth", "load_10"], seed=0)
    """
    positions = _chosen(model_in(model := opened(model)), features)
    preview = draw(model, realizations=realizations, m=m, steps=steps, seed=seed)
    return compose(row_panels.samples(preview.model, preview.values, positions))


def moments(
    model: Subject,
    *,
    realizations: int | None = None,
    m: int | None = None,
    steps: int | None = None,
    seed: int | None = None,
) -> Figure:
    """Draw the learned means and variances against the data's, or a result of `compare`.

    Parameters
    ----------
    $model
    $run

    Examples
    --------
    >>> figure = plom.figures.moments(model, seed=0)
    """
    if not (isinstance(model, xr.Dataset) and "variance_ratio" in model):
        preview = draw(opened(model), realizations=realizations, m=m, steps=steps, seed=seed)
        model = preview.comparison()
    elif (realizations, m, steps, seed) != (None,) * 4:
        raise PlomError("A result of compare is shown as it is. Give the options to compare.")
    return compose(row_panels.moments(model))


def conditional(stats: xr.Dataset, *, feature: str | None = None) -> Figure:
    """Draw conditional statistics: the mean with its band, along a line of given values.

    At a single point it shows the density, and the band along each curve of columns. Over a grid of
    two features it shows maps of the mean and of its standard error. The bands are twice
    `mean_uncertainty` (with `bandwidth`, twice the Monte Carlo error), and the outermost quantiles.
    A cross marks a point with few samples nearby.

    Parameters
    ----------
    stats : xarray.Dataset
        What `plom.conditional` returns.
    feature : str, optional
        By default the `expectation` over a grid that has one, or else the first feature.

    Examples
    --------
    >>> figure = plom.figures.conditional(plom.conditional(model, given={"depth": 0.4}, seed=0))
    """
    return compose(conditional_panels.conditional(stats, feature))


def prediction(predicted: pd.DataFrame) -> Figure:
    """Draw each row's mean within its outermost quantiles, and the first rows of any curve.

    Parameters
    ----------
    predicted : pandas.DataFrame
        What `plom.predict` returns, or some of its rows.

    Examples
    --------
    >>> figure = plom.figures.prediction(plom.predict(model, given=data[["depth", "load_10"]]))
    """
    return compose(value_panels.prediction(predicted))


def estimates(found: pd.DataFrame) -> Figure:
    """Draw each statement's value and interval, against any given column that varies.

    Parameters
    ----------
    found : pandas.DataFrame
        What `plom.estimate` returns.

    Examples
    --------
    >>> figure = plom.figures.estimates(plom.estimate(model, of="mean(deflection_100)"))
    """
    return compose(value_panels.estimates(found))


def sensitivity(indices: xr.Dataset) -> Figure:
    """Draw each response's indices as bars, or those of over six responses along their columns.

    Parameters
    ----------
    indices : xarray.Dataset
        What `plom.sensitivity` returns, or a selection from it.

    Examples
    --------
    >>> figure = plom.figures.sensitivity(plom.sensitivity(model, features="deflection_100"))
    """
    return compose(answer_panels.sensitivity(indices))


def optimum(best: Optimum) -> Figure:
    """Draw the objective as each column of a design changes alone, and where that is feasible.

    With several goals, it draws the front instead, over the table's own rows.

    Parameters
    ----------
    best : Optimum
        What `plom.optimize` returns.

    Examples
    --------
    >>> figure = plom.figures.optimum(plom.optimize(model, minimize="deflection_100", over="depth"))
    """
    return compose(answer_panels.optimum(best))


def campaign(done: Campaign) -> Figure:
    """Draw the answer and its interval after each batch of runs.

    Parameters
    ----------
    done : Campaign
        What `plom.campaign` returns.

    Examples
    --------
    >>> asked = {"inputs": {"a,b": "uniform(0, 1)"}, "of": "mean(y)", "budget": 12, "batch": 4}
    >>> figure = plom.figures.campaign(plom.campaign(lambda x: {"y": x["a"] * x["b"]}, **asked))
    """
    return compose(campaign_panels.history(done))


def calibration(model: Subject, *, features: str | Sequence[str | int] | None = None) -> Figure:
    """Draw some distributions before and after the calibration, and how each mean moved.

    Parameters
    ----------
    model : Model, xarray.Dataset or path
        What `calibrate` returns, a result of it, or its store.
    features : str or sequence, optional
        Whose distributions to draw. By default two inferred inputs, and a measured feature.

    Examples
    --------
    >>> figure = plom.figures.calibration(plom.calibrate(model, mean={"depth": 0.39}))
    """
    found = model_in(model)
    return compose(calibration_page.before_and_after(found, _chosen(found, features)))


def _called(name: str) -> str:
    return f"The study {name!r}" if name else "This study"


def _chosen(model: Model, features: str | Sequence[str | int] | None) -> Array | None:
    if features is None:
        return None
    positions = np.array(column_positions(model.columns, features, option="features"))
    if not 0 < len(positions) <= _MOST_FEATURES:
        raise PlomError(f"`features` must list 1 to {_MOST_FEATURES}, not {len(positions)}.")
    return positions


for _function in map(globals().__getitem__, __all__):
    _function.__doc__ = Template(inspect.cleandoc(_function.__doc__ or "")).substitute(_SHARED)
