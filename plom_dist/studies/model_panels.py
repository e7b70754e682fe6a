"""The panels that need no chains: the eigenvalues, the theory's terms, and the choice of ε."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes

from plom_dist.arrays import Vector
from plom_dist.method import theory
from plom_dist.method.order import DROP, m_hat_curve
from plom_dist.method.partition import Group, groups_of
from plom_dist.model import Model, maps_of
from plom_dist.report import canvas
from plom_dist.report.canvas import BLUE, RED, Panel

_LEAST_SHOWN = 50  # as in the paper
_M_HAT_SECONDS = 1.5


def eigenvalues(model: Model) -> list[Panel]:
    shown = min(len(maps_of(model).eigenvalues), max(_LEAST_SHOWN, 2 * _m_opt(model)))
    return [partial(panel, model, shown) for panel in (_spectrum, _projection_error)]


def terms(model: Model) -> list[Panel]:
    known, count = theory.theory(model.eta, maps_of(model)), len(maps_of(model).eigenvalues)
    return [partial(_f_d, model, known.f_d[:count]), partial(_g_bar, model, known.g_bar[:count])]


def m_hat(model: Model, epsilons: Vector | None = None) -> list[Panel]:
    if epsilons is None:
        # Each point is an eigenproblem, so a large N gets fewer. The chosen ε is always one.
        seconds = 1e-10 * model.n_samples**3 + 1e-8 * model.n_samples**2
        between = int(np.clip(_M_HAT_SECONDS / seconds // 5, 2, 12))
        epsilons = model.epsilon * 4.0 ** (np.arange(-4 * between, between + 1) / between)
    return [
        partial(
            _m_hat, model, epsilons, m_hat_curve(largest_group(model).points(model.eta), epsilons)
        )
    ]


def mark_m_opt(axes: Axes, m_opt: int) -> None:
    canvas.mark(axes, m_opt, f"m_opt = {m_opt}")


def largest_group(model: Model) -> Group:
    """Whose order, ε and eigenvalues are the Model's."""
    return min(groups_of(model.eta, maps_of(model)), key=lambda group: group.lag)


def _title(model: Model, title: str) -> str:
    return f"{title}, largest group" if model.partition else title


def _m_opt(model: Model) -> int:
    return theory.m_opt(model.eta, maps_of(model))


def _spectrum(model: Model, shown: int, axes: Axes) -> None:
    maps = largest_group(model).maps
    values = maps.eigenvalues[: min(shown, max(maps.n_resolved, 2))]
    canvas.label(axes, _title(model, "Eigenvalues of the diffusion maps"), "rank α", "λ")
    canvas.line(axes, np.arange(1, len(values) + 1), values, color=BLUE)
    axes.axhline(DROP * values[1], color=RED, linestyle="--", linewidth=1, label="a tenth of λ₂")
    mark_m_opt(axes, _m_opt(model))
    canvas.log_scale(axes, "y")
    canvas.whole_ticks(axes, "x")
    canvas.legend(axes)


def _projection_error(model: Model, shown: int, axes: Axes) -> None:
    error = np.sqrt(theory.theory(model.eta, maps_of(model)).projection_error[:shown])
    canvas.label(axes, "Projection error", "order m", "ε_d")
    canvas.line(axes, np.arange(1, shown + 1), error, color=BLUE)
    mark_m_opt(axes, _m_opt(model))
    canvas.whole_ticks(axes, "x")
    canvas.legend(axes)


def _f_d(model: Model, values: Vector, axes: Axes) -> None:
    canvas.label(axes, "f_d, the floor of the stationary d²", "order m", "f_d")
    canvas.line(axes, np.arange(1, len(values) + 1), values, color=BLUE)
    least = int(values.argmin()) + 1
    axes.plot(least, values.min(), "o", color=RED, markersize=5, label=f"least at m = {least}")
    mark_m_opt(axes, _m_opt(model))
    canvas.log_scale(axes, "y")
    order_axis(axes, 1, len(values))
    canvas.legend(axes)


def _g_bar(model: Model, values: Vector, axes: Axes) -> None:
    canvas.label(axes, "ḡ, the scale of what comes on top", "order m", "ḡ")
    canvas.line(axes, np.arange(1, len(values) + 1), values, color=BLUE)
    mark_m_opt(axes, _m_opt(model))
    order_axis(axes, 1, len(values))
    canvas.legend(axes)


def order_axis(axes: Axes, first: int, last: int) -> None:
    """A wide range of m is logarithmic, so that the small orders can be told apart."""
    if last > 30 and last >= 10 * first:
        canvas.log_scale(axes, "x")
        axes.set_xlabel("order m (log scale)")
    else:
        canvas.whole_ticks(axes, "x")


def _m_hat(model: Model, epsilons: Vector, ranks: Vector, axes: Axes) -> None:
    canvas.label(axes, _title(model, "Rank of the drop, m̂(ε)"), "smoothing ε", "m̂")
    if np.isnan(ranks).all():
        canvas.nothing(axes, "The eigenvalues have no drop\nat any of these ε.")
        return
    canvas.line(axes, epsilons, ranks, color=BLUE, marker="o", markersize=2.5)
    plateau = len(largest_group(model).components) + 2
    axes.axhline(plateau, color=RED, linestyle="--", linewidth=1, label=f"ν + 2 = {plateau}")
    how = "given" if model.options["epsilon"] else "chosen"
    canvas.mark(axes, model.epsilon, f"{how} ε = {model.epsilon:.4g}")
    canvas.log_scale(axes, "x")
    if np.nanmax(ranks) > 8 * plateau:
        canvas.log_scale(axes, "y")
    else:
        canvas.whole_ticks(axes, "y")
    canvas.legend(axes)
