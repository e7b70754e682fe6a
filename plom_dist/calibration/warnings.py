"""The warnings of a calibration."""

import numpy as np

from plom_dist.arrays import Array, Matrix, Vector, spreads
from plom_dist.calibration.pilot import correlation_of
from plom_dist.calibration.support import outlying
from plom_dist.calibration.target import Target
from plom_dist.columns.rules import DISCRETE, some_names
from plom_dist.generators.calibrated_law import CalibratedLaw
from plom_dist.generators.direct import DirectRows
from plom_dist.model import Model, column_rules

_FEW = 0.1, 3, 50  # of the originals: this share of them, but within these counts
_STRAY_SHARE = 0.05  # of a Gaussian target, whose tails are bound to reach far
_MEAN_MISSED, _SPREAD_MISSED = 0.1, 0.25  # of the calibrated spread, and of the target's
_UNEXPRESSED, _CHANCE = 0.3, 0.01  # of the data's spread
_CORRELATION_MISSED = 0.15  # twice the error of a correlation from 200 rows
_ERRORS = 3.0  # a miss of so many measurement errors is no fault


def beyond_the_data(model: Model, target: Target, law: CalibratedLaw) -> list[str]:
    low, high, mean, reasons = model.data.min(axis=0), model.data.max(axis=0), target.means(), []
    slack = np.nan_to_num(target.error) + 1e-9 * np.maximum(high, -low)
    # A few rows of the data's own law may well lie a little outside its range.
    slack[target.observed] += (high - low)[target.observed] / 4 / len(target.rows)
    if ranges := [
        f"{model.columns[k]!r} ({mean[k]:.4g}, against {low[k]:.4g} to {high[k]:.4g})"
        for k in np.flatnonzero((mean < low - slack) | (mean > high + slack))
    ]:
        reasons.append(f"it is outside their range in {some_names(ranges, 3)}")
    if (length := np.linalg.norm(law.shift)) > 1:
        reasons.append(f"to meet it, the rows are pushed {length:.1f} standard deviations off them")
    far = outlying(law, model.eta, len(target.rows))
    if len(law.root) and far.mean() > _STRAY_SHARE:
        reasons.append(f"{far.mean():.0%} of it is far from every original")
    elif not len(law.root) and (far := far.reshape(len(target.rows), -1).mean(axis=1) > 0.5).any():
        reasons.append(f"no original is near {_rows(far)}")
    if (unseen := _unseen_levels(model, target)).any():
        reasons.append(f"no original has the levels of {_rows(unseen)}, so the nearest stand in")
    message = f"The target lies beyond the data: {'; '.join(reasons)}. The result is extrapolated."
    return [message] if reasons else []


def _unseen_levels(model: Model, target: Target) -> Array:
    kinds = [column_rules(model)[k].kind for k in target.observed]
    exact = np.isin(kinds, DISCRETE) & ~(target.error[target.observed] > 0)
    seen = set(map(tuple, model.data[:, target.observed[exact]].astype(np.float32)))
    return np.array([tuple(row) not in seen for row in target.rows[:, exact].astype(np.float32)])


def _rows(which: Array, whole: str = "it") -> str:
    return (
        whole if which.all() else f"row {some_names([str(k + 1) for k in np.flatnonzero(which)])}"
    )


def against_the_rules(
    model: Model, target: Target, law: CalibratedLaw, rows: Matrix, states: Matrix
) -> list[str]:
    """Measured values that are possible one by one may force another column out of its bounds."""
    if not (direct := DirectRows.of_law(model, law)).tied:
        return []
    moved = np.abs(rows - direct.unruled(states))[:, law.given] / direct.spread > _MEAN_MISSED
    moved &= np.isin(law.given, target.observed) & ~(target.error[law.given] > 0)
    which = direct.origins(states)[1] * len(target.rows) // len(law.points)
    counts = np.bincount(which, minlength=len(target.rows))
    if not (broken := np.bincount(which, moved.any(axis=1), len(counts)) > counts / 2).any():
        return []
    names = some_names([repr(model.columns[k]) for k in law.given[moved.any(axis=0)]])
    return [
        f"The rules leave no possible row for {_rows(broken, 'the target')}: by a "
        f"relation or an ordering, another column would pass its bounds. The rules are kept, and "
        f"{names} give way."
    ]


def misses(model: Model, target: Target, figures: dict[str, Vector], loose: Vector) -> list[str]:
    """In the data's standard deviations. A skewed column's can dwarf the target, so a miss is also
    judged by the calibrated spread."""
    unit, warnings = spreads(model.data), []
    errors, spread = _ERRORS * target.error / unit, np.fmin(figures["std"] / unit, 1)
    excused = _CHANCE + np.nan_to_num(errors) + 2 * loose
    for found, allowed, message in (
        (figures["miss"], _MEAN_MISSED * spread + excused, "The calibrated mean misses the target"),
        (
            (figures["std"] - figures["target_std"]) / unit,
            _SPREAD_MISSED * figures["target_std"] / unit + excused,
            "The calibrated spread misses the target's",
        ),
        (
            figures["unexpressed"],
            np.where(np.isnan(errors), _UNEXPRESSED, excused + loose),
            "The data cannot express a part of the target, so the rows leave it out",
        ),
    ):
        worst = sorted(np.flatnonzero(np.abs(found) > allowed), key=lambda k: -abs(found[k]))
        if listed := some_names([f"{model.columns[k]!r} ({found[k]:.2g})" for k in worst]):
            warnings.append(f"{message}. In the data's standard deviations: {listed}.")
    return warnings


def missed_correlation(model: Model, target: Target, rows: Matrix) -> list[str]:
    if target.correlation is None:
        return []
    features, found = target.scattered, correlation_of(rows[:, target.scattered])
    telling = target.std[features] > np.nan_to_num(_ERRORS * target.error[features])
    gaps = np.abs(found - target.correlation) * np.outer(telling, telling)
    if gaps.max() < _CORRELATION_MISSED:
        return []
    i, j = np.unravel_index(gaps.argmax(), gaps.shape)
    return [
        f"The covariance is missed: {model.columns[features[i]]!r} and "
        f"{model.columns[features[j]]!r} have the correlation {found[i, j]:.2f}, not "
        f"{target.correlation[i, j]:.2f}. The data tie them too closely."
    ]


def few_originals(model: Model, count: float) -> list[str]:
    message = (
        f"Only about {count:.0f} of the {model.n_samples:,} originals carry the calibrated law, so "
        "the columns that were not measured are unsure, and their spreads may be too small. More "
        "learned rows cannot mend that; more runs near the measurements can."
    )
    return [message] if round(count) < np.clip(_FEW[0] * model.n_samples, *_FEW[1:]) else []
