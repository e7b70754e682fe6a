"""How many original rows stand behind a point, and what to warn of."""

import numpy as np
from scipy.spatial.distance import cdist

from plom_dist.arrays import Array, Matrix, Vector, one_blas_thread
from plom_dist.columns.enforce import RuleEnforcer
from plom_dist.columns.relations import distinct_rows, distinct_values
from plom_dist.conditioning.given import in_words, shown
from plom_dist.errors import PlomError
from plom_dist.generators.base import generator_of
from plom_dist.model import Model, column_rules, encoding_of, rules_of
from plom_dist.regression.reach import Reach

FEW_SAMPLES = 10  # with fewer, a mean is unsure by over a third of the spread
_FEW_VALUES = 20  # as many as `rules` takes for levels
_CHECKED_POINTS = 100  # of a grid, since each moves every row
_MANY_REPEATS = 0.1  # a smaller share changes an error by under 5%


def default_bandwidth(n_samples: int, n_given: int) -> float:
    """In standard deviations. It goes by the N originals, since learned points cluster on them."""
    return float(n_samples ** (-1 / (n_given + 4)))


def kernel_widths(model: Model, given: Array, bandwidth: float) -> Vector:
    """A category's is so narrow that it selects the rows of one label."""
    widths = bandwidth * encoding_of(model).warp(model.data).std(axis=0, ddof=1)[given]
    for k, rule in enumerate(column_rules(model)[position] for position in given):
        if rule.kind == "category":
            widths[k] = 1e-3 * np.diff(rule.values).min()
    return widths


def originals(model: Model) -> Matrix:
    """The rows, each once. But where all columns have levels, separate rows are bound to agree."""
    distinct = model.data[distinct_rows(model.data)]
    values = distinct_values(distinct).max()
    return model.data if values <= min(_FEW_VALUES, max(len(distinct) / 2, 4)) else distinct


def exponents(rows: Matrix, points: Matrix) -> Matrix:
    """Of a Gaussian kernel of width 1: (rows, points)."""
    return -0.5 * cdist(rows, points, "sqeuclidean")


def effective_count(log_weights: Matrix) -> Vector:
    weights = np.exp(log_weights - log_weights.max(axis=0))
    return weights.sum(axis=0) ** 2 / np.square(weights).sum(axis=0)


def check_labels(model: Model, given: Array, points: Matrix) -> None:
    """A calibration may leave no row with some label, and no trend reaches from one to another."""
    for k, values in zip(given, points.T, strict=True):
        if (rule := column_rules(model)[k]).kind == "category":
            for value in np.setdiff1d(values, model.data[:, k])[:1]:
                asked = in_words(model.columns[k], shown(value, rule))
                raise PlomError(f"`given`: the calibrated rows hardly ever have {asked}.")


def outside_the_data(model: Model, given: Array, points: Matrix) -> Array:
    """Whether each point is beyond the data's range, or in a hole."""
    known, points = (encoding_of(model).warp(x, given) for x in (model.data[:, given], points))
    widths = kernel_widths(model, given, default_bandwidth(*known.shape))
    if (np.abs(points - known[0]) > 1e8 * widths).any():
        raise PlomError("`given`: a value lies over 1e8 bandwidths from the data. Check its unit.")
    labelled = np.array([column_rules(model)[k].kind == "category" for k in given])
    with one_blas_thread():
        return Reach.of(known, labelled).beyond(points)


def _forbidden(model: Model, given: Array, points: Matrix) -> Array:
    encoding, rules = encoding_of(model), rules_of(model)
    found = np.zeros(len(points), bool)
    if rules and encoding.enforcer and np.isin(given, encoding.enforcer.tied).sum() > 1:
        enforcer = RuleEnforcer.of(rules, model.data, model.eta, encoding.logarithms, given)
        some = np.unique(np.linspace(0, len(points) - 1, _CHECKED_POINTS).astype(int))
        found[some] = [enforcer.forbids(given, point) for point in points[some]]
    return found


def support_warnings(
    model: Model, given: Array, points: Matrix, *, counts: Vector, few: Array, outside: str
) -> list[str]:
    """`outside` says what the estimate is beyond the data."""

    def places(mask: Array) -> str:
        pairs, rules = zip(given, points[mask.argmax()], strict=True), column_rules(model)
        first = ", ".join(in_words(model.columns[k], shown(x, rules[k])) for k, x in pairs)
        return f"The point {first}" + (f" (and {mask.sum() - 1} more)" if mask.sum() > 1 else "")

    warnings, distinct = [], len(originals(model))
    known = "data" if (own := generator_of(model).like_data) else "calibrated rows"
    if (beyond := outside_the_data(model, given, points)).any():
        warnings.append(f"{places(beyond)} lies outside the {known}: {outside}.")
    if (forbidden := _forbidden(model, given, points) & ~beyond).any():
        warnings.append(
            f"{places(forbidden)} is impossible: by a relation or an ordering, another column "
            "would pass its bounds."
        )
    if few.any():
        warnings.append(
            f"{places(few)} rests on only a few of the original samples (about "
            f"{counts[few.argmax()]:.0f}). More realizations cannot mend that; more data can."
        )
    if distinct <= (1 - _MANY_REPEATS) * model.n_samples and own:
        warnings.append(
            f"Only {distinct:,} of the {model.n_samples:,} rows are distinct. Repeated rows add "
            "nothing, and count once towards the support."
        )
    return warnings
