"""How many original rows stand behind a point, and what to warn of."""

import numpy as np
from scipy.spatial.distance import cdist

from plom_dist.chains.seeds import Purpose, generator
from plom_dist.conditioning.given import in_words, shown
from plom_dist.errors import PlomError
from plom_dist.method.arrays import Array, Matrix, Vector, nearest_distances, spreads
from plom_dist.method.drawer import Drawer
from plom_dist.method.keeping import Keeper
from plom_dist.method.model import (
    Model,
    calibration_of,
    column_rules,
    encoding_of,
    rules_of,
    with_rows,
)
from plom_dist.method.relations import distinct_rows, distinct_values

FEW_SAMPLES = 10
_FAR_WIDTHS = 2.0  # a point this many default bandwidths from every sample is in a hole
_FEW_VALUES = 20
_CHECKED_POINTS = 100
_MANY_REPEATS = 0.1
_STAND_INS = 1000, 2000
_FIXED = 1e-6  # a calibrated feature that spans less of the data's spread is constant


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


def evidence(model: Model) -> tuple[Model, float]:
    """The Model with the rows that a conditional law rests on, and each one's worth in originals.

    A calibrated Model's own rows know nothing of the measurements, so draws of its law stand in.
    """
    if (found := calibration_of(model)) is None:
        return model, 1.0
    count = int(np.clip(model.n_samples, *_STAND_INS))
    drawer = Drawer.of(model, found.law)
    (rows,) = drawer.rows(drawer.states(generator(0, Purpose.PILOT), count)[None])
    rows = np.where(np.ptp(rows, axis=0) > _FIXED * spreads(model.data), rows, rows[0])
    return with_rows(model, rows), min(1.0, found.facts["effective_samples"] / count)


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
    rounding = 1e-9 * np.ptp(known, axis=0)
    beyond = (points < known.min(axis=0) - rounding) | (points > known.max(axis=0) + rounding)
    return beyond.any(axis=1) | (nearest_distances(points / widths, known / widths) > _FAR_WIDTHS)


def _forbidden(model: Model, given: Array, points: Matrix) -> Array:
    encoding, rules = encoding_of(model), rules_of(model)
    found = np.zeros(len(points), bool)
    if rules and encoding.keeper and np.isin(given, encoding.keeper.tied).sum() > 1:
        keeper = Keeper.of(rules, model.data, model.eta, encoding.logged, given)
        some = np.unique(np.linspace(0, len(points) - 1, _CHECKED_POINTS).astype(int))
        found[some] = [keeper.forbids(given, point) for point in points[some]]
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
    known = "calibrated rows" if calibration_of(model) else "data"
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
    if distinct <= (1 - _MANY_REPEATS) * model.n_samples and not calibration_of(model):
        warnings.append(
            f"Only {distinct:,} of the {model.n_samples:,} rows are distinct. Repeated rows add "
            "nothing, and count once towards the support."
        )
    return warnings
