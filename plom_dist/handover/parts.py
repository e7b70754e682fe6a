"""The parts of a law as the plain dicts that `standalone.py` takes."""

from typing import Any

import numpy as np

from plom_dist.arrays import Matrix
from plom_dist.columns.logarithms import Logarithms
from plom_dist.errors import PlomError
from plom_dist.law.failure import Failure
from plom_dist.law.reach import Reach
from plom_dist.law.surrogate import ROUNDING, SURELY, Surrogate
from plom_dist.law.table import Coordinates, Positions
from plom_dist.regression import probit
from plom_dist.regression.committee import CommitteeFit
from plom_dist.regression.covariance import POWERS, TANGENT, Hyperparameters
from plom_dist.regression.linear import Plane
from plom_dist.regression.process import ProcessFit
from plom_dist.regression.regressor import Fit

Part = dict[str, Any]
_KERNELS = ("gaussian", "matern 5/2", "matern 3/2")  # that the file knows


def response_part(surrogate: Surrogate, residuals: Matrix, u: Any) -> Part:
    """`residuals` and `u` are its own, at each of the draws."""
    classifier = surrogate.classifier
    return {
        "columns": np.array(surrogate.columns),
        "predictors": list(surrogate.predictors),
        "classes": surrogate.classes.T,
        "u": u if classifier else None,
        "classifier": classifier
        and {
            "coordinates": _coordinates(classifier.coordinates),
            "fit": _fit(classifier.fit),
            "plane": classifier.plane,
            "odds": classifier.odds,
        },
        "regression": surrogate.regression and _regression(surrogate, residuals),
    }


def _regression(surrogate: Surrogate, residuals: Matrix) -> Part:
    own = surrogate.regression
    assert own
    design, scale, size, branch = own.design, own.design.scale, own.size, own.branch
    soft = surrogate.found_bounds
    least = ROUNDING / (own.unit[0] + 1e-100) if len(own.unit) == 1 else 0.0
    return {
        "coordinates": _coordinates(design.coordinates),
        "gaps": len(design.gaps),
        "label": design.label,
        "labels": design.labels,
        "fit": _fit(own.fit),
        "unit": own.unit * bool(size),
        "noise": size
        and {"centre": size.centre, "slopes": size.slopes, "limit": size.limit, "least": least},
        "residuals": residuals if residuals.shape[1] else np.zeros((len(residuals), 1)),
        "scale": _logarithms(scale.logarithms)
        | {"centre": scale.centre, "spread": scale.spread}
        | {"top": np.inf if scale.top is None else scale.top},
        "branch": branch
        and _logarithms(branch.logarithms) | {"departures": branch.departures, "odds": branch.odds},
        "bounds": design.bounds,
        "soft": np.zeros(design.bounds.shape, bool) if soft is None else soft,
        "surely": [-SURELY, SURELY],
        "steps": surrogate.steps,
    }


def _fit(fit: Fit) -> Part:
    if isinstance(fit, Plane):
        return {"kind": "plane", "coefficients": fit.coefficients}
    if isinstance(fit, CommitteeFit):
        members = zip(fit.members, fit.inputs, strict=True)
        return {
            "kind": "committee",
            "members": [{"fit": _fit(member), "inputs": inputs} for member, inputs in members],
            "weights": fit.weights,
            "noises": fit.noises,
            "noise": fit.noise,
        }
    if not isinstance(fit, ProcessFit) or fit.trend.kernel.name not in _KERNELS:
        kind = fit.trend.kernel if isinstance(fit, ProcessFit) else fit
        raise PlomError(f"A trend that holds a {type(kind).__name__} cannot be exported.")
    theta, trend = Hyperparameters.of(fit.theta, fit.x.shape[1]), fit.trend
    variances = 1 + np.square(theta.polynomials(fit.x)) @ theta.priors
    return {
        "kind": trend.kernel.name,
        "rows": fit.x,
        "scales": trend.scales,
        "weights": trend.weights,
        "degree": len(POWERS) * bool(len(theta.series)),
        "tangent": TANGENT,
        "coefficients": trend.coefficients,
        "priors": theta.priors,
        "nugget": theta.nugget(variances.sum(), len(variances)),
        "variance": fit.between_levels**2 / np.exp(theta.noise),
        "bend": fit.bend and {"ends": fit.bend.ends, "slopes": fit.bend.slopes},
    }


def _logarithms(logs: Logarithms) -> Part:
    return {"sign": logs.sign, "shift": logs.shift}


def _coordinates(own: Coordinates) -> Part:
    return _logarithms(own.logarithms) | {
        "numbers": own.numbers,
        "edges": np.array(own.logarithms.edges(own.floor)),
        "gaps": [{"place": k, "middles": gaps, "means": means} for k, gaps, means in own.middles],
        "categories": own.labels[0].astype(int),
        "labels": own.labels[1],
        "centre": own.centre,
        "half": own.half,
        "idle": [] if own.idle is None else own.idle.T,
    }


def failure_part(failure: Failure, name: str) -> Part:
    own = failure.probit
    return {
        "name": name,
        "inputs": list(failure.inputs),
        "coordinates": _coordinates(failure.coordinates),
        "offset": probit.OFFSET**2,
        **{x: getattr(own, x) for x in ("scales", "size", "centres", "weights", "whitener")},
    }


def reach_part(columns: Positions, reach: Reach) -> Part:
    labels = [(k, x) for k in np.flatnonzero(reach.labelled) for x in np.unique(reach.known[:, k])]
    categories, codes = np.reshape(labels, (-1, 2)).T
    centre, spread = reach.centre_and_spread
    return _logarithms(reach.logarithms) | {
        "columns": list(columns),
        "edges": np.array(reach.logarithms.edges(reach.known)),
        "ends": reach.ends,
        "centre": centre,
        "spread": spread,
        "numbers": ~reach.labelled,
        "categories": categories.astype(int),
        "labels": codes,
        "views": [
            {
                "map": matrix if isinstance(matrix, np.ndarray) else None,
                "rows": rows,
                "limit": limit,
            }
            for matrix, rows, limit in reach.views
        ],
    }
