"""What a calibration achieved, measured on rows of its own."""

from dataclasses import replace
from typing import Any

import numpy as np

from plom_dist.arrays import Matrix, Vector, spreads
from plom_dist.calibration import warnings
from plom_dist.calibration.pilot import pilot_rows
from plom_dist.calibration.solve import Solved
from plom_dist.calibration.support import effective_samples
from plom_dist.calibration.target import Target
from plom_dist.generators.calibrated import FIGURES, Calibrated
from plom_dist.model import Model, column_rules


def outcome_of(model: Model, target: Target, solved: Solved, generator: Calibrated) -> Calibrated:
    law, names = solved.law, model.columns
    rows, states = pilot_rows(model, generator.geometry(model))
    figures = figures_of_rows(model, target, rows) | {"unexpressed": solved.unexpressed}
    facts: dict[str, Any] = {
        "measured": [names[k] for k in target.features],
        "observed": [names[k] for k in target.observed],
        "rows": len(target.rows) if len(target.observed) else 0,
        "effective_samples": effective_samples(law, model.eta),
        "unexpressed": float(np.sqrt(np.nanmean(solved.unexpressed**2))),
        "bandwidth": law.bandwidth,
        "digest": target.digest(),
    }
    facts["warnings"] = [
        *warnings.beyond_the_data(model, target, law),
        *warnings.against_the_rules(model, target, law, rows, states),
        *warnings.misses(model, target, figures, solved.loose),
        *warnings.missed_correlation(model, target, rows),
        *warnings.few_originals(model, facts["effective_samples"]),
    ]
    return replace(generator, figures=np.column_stack([figures[x] for x in FIGURES]), facts=facts)


def figures_of_rows(model: Model, target: Target, rows: Matrix) -> dict[str, Vector]:
    figures = {"target_mean": target.means(), "target_std": target.std.copy()}
    figures["target_std"][target.observed] = spreads(target.rows, of_constant=0.0)
    for prefix, values in (("data_", model.data), ("", rows)):
        figures[f"{prefix}mean"] = values.mean(axis=0)
        figures[f"{prefix}std"] = spreads(values, of_constant=0.0)
    figures["data_std"] *= np.sqrt(model.n_samples / (model.n_samples - 1))
    unit = np.where(figures["data_std"] > 0, figures["data_std"], np.inf)
    figures["moved"] = (figures["mean"] - figures["data_mean"]) / unit
    figures["miss"] = (figures["mean"] - figures["target_mean"]) / unit
    for k, rule in enumerate(column_rules(model)):
        if rule.kind == "category":  # it has no mean, so the largest change of a share stands in
            for values in figures.values():
                values[k] = np.nan
            figures["moved"][k] = rule.share_gap(rows[:, k], model.data[:, k])
            if k in target.observed:
                (seen,) = target.rows[:, target.observed == k].T
                figures["miss"][k] = rule.share_gap(rows[:, k], seen)
    return figures
