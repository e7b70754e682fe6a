"""The panels of a posterior: each input, each pair, and the fitted responses over the measured."""

from functools import partial
from itertools import combinations

import numpy as np
from matplotlib.axes import Axes

from plom_dist.arrays import Array, Matrix, Vector, some_of, spreads
from plom_dist.generators.base import law_of
from plom_dist.generators.inferred import PosteriorDraws
from plom_dist.law.curves import numbers_in
from plom_dist.law.fitted import FittedLaw
from plom_dist.law.rows import Responses
from plom_dist.model import Model
from plom_dist.report import canvas, names
from plom_dist.report.canvas import BLUE, GREY, RED, Panel

_MOST_INPUTS, _MOST_PAIRED = 8, 5  # those that narrowed most; more would be too small to read
_DOTS, _FITTED, _MOST_SHOWN = 600, 200, 12  # draws in a pair's panel, and in a band; specimens
_BINS, _TICKS = 30, 4  # a sharp posterior's ticks have many digits


def posterior_panels(model: Model, draws: PosteriorDraws, features: Array | None) -> list[Panel]:
    law, after = law_of(model), np.concatenate(draws.particles)[:, :-1]
    assert law.prior
    if features is not None:
        pairs = ((law.prior.table.data[:, k], law.model.data[:, k], law.names[k]) for k in features)
        return [partial(_input, *pair) for pair in pairs]
    order = np.argsort(spreads(after, 0.0) / spreads(draws.prior), kind="stable")
    free = [j for j in order if draws.inputs[j] not in draws.known]
    labels = [law.names[k] for k in draws.inputs]
    panels: list[Panel] = [partial(_fit, law.prior, draws)]
    panels += [
        partial(_input, draws.prior[:, j], after[:, j], labels[j])
        for j in sorted(free[:_MOST_INPUTS])
    ]
    for pair in map(list, combinations(sorted(free[:_MOST_PAIRED]), 2)):
        panels.append(
            partial(_pair, draws.prior[:, pair], after[:, pair], [labels[j] for j in pair])
        )
    return panels


def _input(before: Vector, after: Vector, name: str, axes: Axes) -> None:
    """Both are as high, or a sharp posterior would flatten the prior."""
    canvas.label(axes, "Prior and posterior", y="density, over its peak")
    names.name_axes(axes, x=name)
    for values, color, text in (before, GREY, "prior"), (after, BLUE, "posterior"):
        counts, edges = np.histogram(values, _BINS)
        axes.stairs(counts / counts.max(), edges, fill=True, color=color, alpha=0.35)
        axes.stairs(counts / counts.max(), edges, color=color, label=text)
    axes.set_ylim(0, 1.05)
    axes.locator_params(axis="x", nbins=_TICKS)
    canvas.legend(axes)


def _pair(before: Matrix, after: Matrix, labels: list[str], axes: Axes) -> None:
    canvas.label(axes, "Two inputs together")
    names.name_axes(axes, x=labels[0], y=labels[1])
    axes.locator_params(axis="x", nbins=_TICKS)
    for values, color, text in (before, GREY, "prior"), (after, BLUE, "posterior"):
        shown = values[some_of(len(values), _DOTS)].T
        axes.plot(*shown, ".", color=color, markersize=2.5, alpha=0.5, label=text, rasterized=True)
    canvas.legend(axes)


def _fit(law: FittedLaw, draws: PosteriorDraws, axes: Axes) -> None:
    """Along the measured columns. For one column, along the measurements."""
    canvas.label(axes, "The fitted response")
    labels = [law.names[k] for k in draws.columns]
    count = len(draws.values) if len(labels) == 1 else min(len(draws.values), _MOST_SHOWN)
    bands = np.array([_band(law, draws, row) for row in range(count)])
    values = draws.values[:count]
    if len(labels) == 1:
        x, across = np.arange(1.0, count + 1), "row"
        if len(varying := np.flatnonzero(np.ptp(draws.conditions, axis=0))) == 1:
            x, across = draws.conditions[:, varying[0]], law.names[draws.known[varying[0]]]
        names.name_axes(axes, x=across, y=labels[0])
        bands, values = bands.transpose(2, 1, 0), values.T
    elif (
        np.isnan(x := law.axis[list(draws.columns)]).any()
        and np.isnan(x := numbers_in(labels)).any()
    ):
        x = names.positions(axes.xaxis, np.array(labels, object))
    else:
        names.name_axes(
            axes, x=f"{names.shortened(labels[0], 16)} to {names.shortened(labels[-1], 16)}"
        )
    order = np.argsort(x, kind="stable")
    for k, ((low, middle, high), own) in enumerate(
        zip(bands[..., order], values[:, order], strict=True)
    ):
        axes.vlines(x[order], low, high, color=BLUE, alpha=0.35, linewidth=4 if len(x) < 30 else 2)
        axes.plot(x[order], middle, color=BLUE, linewidth=1, label="trend, and 95% of it" * (not k))
        axes.plot(x[order], own, "x", color=RED, markersize=4, label="measured" * (not k))
    canvas.legend(axes)


def _band(law: FittedLaw, draws: PosteriorDraws, row: int) -> Matrix:
    """Quantiles of the measured columns, under one measurement's conditions."""
    particles = draws.particles[0 if draws.repeated else row]
    particles = particles[:: 1 + len(particles) // _FITTED]
    rows = np.tile(law.model.data[0], (len(particles), 1))
    rows[:, draws.inputs], rows[:, draws.known] = particles[:, :-1], draws.conditions[row]
    responses = Responses.borrowed(law.trends, len(rows), np.random.default_rng(0))
    for columns, values, _ in responses.drawn(rows):
        rows[:, columns] = values
    return np.quantile(rows[:, draws.columns], [0.025, 0.5, 0.975], axis=0)
