"""What a calibration achieved, measured on rows of its own, and what to warn of."""

from typing import Any

import numpy as np

from plom_dist.calibration.pilot import pilot_points
from plom_dist.calibration.solve import Solved, carriers, strays
from plom_dist.calibration.target import Target
from plom_dist.method.arrays import Matrix, Vector, spreads
from plom_dist.method.calibration import FIGURES, Calibration
from plom_dist.method.model import Model, column_rules, encoding_of
from plom_dist.method.rules import Rule, some_names

_MISSED = 0.3  # standard deviations
_ERRORS = 2.0  # a miss of so many measurement errors is no fault
_FEW = 0.1, 3, 50  # of the originals: this share of them, but within these counts
_STRAY_SHARE = 0.05  # of a Gaussian target, whose tails are bound to reach far


def outcome_of(model: Model, target: Target, solved: Solved) -> Calibration:
    law, names = solved.law, model.columns
    rows = encoding_of(model).decode(pilot_points(model, law, 1)).reshape(-1, model.n_features)
    figures = _figures(model, target, rows) | {"unexpressed": solved.unexpressed}
    facts: dict[str, Any] = {
        "measured": [names[k] for k in target.features],
        "rows": len(target.rows) if len(target.observed) else 0,
        "effective_samples": carriers(law, model.eta),
        "unexpressed": float(np.sqrt(np.nanmean(solved.unexpressed**2))),
        "bandwidth": law.bandwidth,
        "digest": target.digest(),
    }
    few = np.clip(_FEW[0] * model.n_samples, *_FEW[1:])
    facts["warnings"] = _beyond(model, target, solved) + _missed(model, target, figures)
    if (count := round(facts["effective_samples"])) < few:
        facts["warnings"].append(
            f"Only about {count} of the {model.n_samples:,} originals carry the calibrated "
            "law, so the features that were not measured are unsure, and their spreads may be too "
            "small. More rows cannot mend that; more data near the target can."
        )
    return Calibration(law, np.column_stack([figures[name] for name in FIGURES]), facts)


def _figures(model: Model, target: Target, rows: Matrix) -> dict[str, Vector]:
    figures = {"target_mean": target.mean.copy(), "target_std": target.std.copy()}
    figures["target_mean"][target.observed] = target.rows.mean(axis=0)
    figures["target_std"][target.observed] = _spreads(target.rows)
    for prefix, values in (("data_", model.data), ("", rows)):
        figures |= {f"{prefix}mean": values.mean(axis=0), f"{prefix}std": _spreads(values)}
    figures["data_std"] *= np.sqrt(model.n_samples / (model.n_samples - 1))
    unit = np.where(figures["data_std"] > 0, figures["data_std"], np.inf)
    figures["moved"] = (figures["mean"] - figures["data_mean"]) / unit
    figures["miss"] = (figures["mean"] - figures["target_mean"]) / unit
    for k, rule in enumerate(column_rules(model)):
        if rule.kind == "category":  # it has no mean, so the largest change of a share stands in
            for values in figures.values():
                values[k] = np.nan
            figures["moved"][k] = _share_gap(rows[:, k], model.data[:, k], rule)
            if k in target.observed:
                (seen,) = target.rows[:, target.observed == k].T
                figures["miss"][k] = _share_gap(rows[:, k], seen, rule)
    return figures


def _share_gap(one: Vector, other: Vector, rule: Rule) -> float:
    return float(np.abs(rule.shares(one) - rule.shares(other)).max())


def _spreads(values: Matrix) -> Vector:
    return np.where(np.ptp(values, axis=0) > 0, spreads(values), 0.0)


def _beyond(model: Model, target: Target, solved: Solved) -> list[str]:
    law, reasons = solved.law, []
    low, high, mean = model.data.min(axis=0), model.data.max(axis=0), target.mean.copy()
    mean[target.observed] = target.rows.mean(axis=0)
    slack = np.nan_to_num(target.error) + 1e-9 * np.maximum(high, -low)
    # A few rows of the data's own law may well lie a little outside its range.
    slack[target.observed] += (high - low)[target.observed] / 4 / len(target.rows)
    if len(outside := np.flatnonzero((mean < low - slack) | (mean > high + slack))):
        ranges = [
            f"{model.columns[k]!r} ({mean[k]:.4g}, against {low[k]:.4g} to {high[k]:.4g})"
            for k in outside
        ]
        reasons.append(f"it is outside their range in {some_names(ranges, 3)}")
    if (length := np.linalg.norm(law.shift)) > 1:
        reasons.append(f"to meet it, the rows are pushed {length:.1f} standard deviations off them")
    far = strays(law, model.eta)
    if len(law.root) and far.mean() > _STRAY_SHARE:
        reasons.append(f"{far.mean():.0%} of it is far from every original")
    elif not len(law.root) and far.any():
        which = some_names([str(k + 1) for k in np.flatnonzero(far)])
        reasons.append(
            "no original is near it" if far.all() else f"no original is near row {which}"
        )
    message = f"The target lies beyond the data: {'; '.join(reasons)}. The result is extrapolated."
    return [message] if reasons else []


def _missed(model: Model, target: Target, figures: dict[str, Vector]) -> list[str]:
    unit = np.where(figures["data_std"] > 0, figures["data_std"], np.inf)
    allowed, warnings = _MISSED + _ERRORS * np.nan_to_num(target.error) / unit, []
    for misses, message in (
        (figures["miss"], "The calibrated mean misses the target"),
        ((figures["std"] - figures["target_std"]) / unit, "The calibrated spread misses it"),
        (figures["unexpressed"], "The data cannot express a part of the target, which is ignored"),
    ):
        worst = sorted(np.flatnonzero(np.abs(misses) > allowed), key=lambda k: -abs(misses[k]))
        if listed := some_names([f"{model.columns[k]!r} ({misses[k]:.2g})" for k in worst]):
            warnings.append(f"{message}, by these standard deviations: {listed}.")
    return warnings
