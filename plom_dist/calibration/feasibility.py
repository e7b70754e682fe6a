"""Refuses a target that no row of the Model could meet, since it breaks a rule of the columns."""

import numpy as np

from plom_dist.arrays import Array, Matrix, Vector, spreads
from plom_dist.calibration.target import Target
from plom_dist.columns.check import check_ordering, checked, refuse
from plom_dist.columns.relations import EXACTLY, directions
from plom_dist.columns.rules import some_names
from plom_dist.errors import PlomError
from plom_dist.model import Model, column_rules, encoding_of, rules_of

_ERRORS = 4.0  # a measurement may break a rule by so many of its errors
_ROUNDED = 0.05  # and a relation by so many standard deviations, as rounded figures do
_ABSURD = 1000.0  # standard deviations


def check_possible(model: Model, target: Target) -> None:
    slack = _ERRORS * np.nan_to_num(target.error)
    for option, features, rows in (
        ("observed", target.observed, target.rows),
        ("mean", target.stated, target.mean[None, target.stated]),
    ):
        for k, values in zip(features, rows.T, strict=True):
            exact = option == "observed" or target.std[k] == 0
            _check_column(model, option, k, values, slack[k], exact=exact)
        _check_ties(model, option, features, rows, slack[features])
    rules, usual = column_rules(model), spreads(model.data)
    for k in np.flatnonzero(target.error > _ABSURD * usual):
        raise PlomError(f"`error`: that of {model.columns[k]!r} dwarfs its spread. Check its unit.")
    for k in target.scattered:
        mean, std, rule = target.mean[k], target.std[k], rules[k]
        room = [max(0.0, mean - rule.low), max(0.0, rule.high - mean)]
        most = np.sqrt(room).prod() * (1 + 1e-9) if all(room) else 0.0
        own = usual[k] * encoding_of(model).varying[k]
        if std > min(most, _ABSURD * own) + slack[k]:
            why = f"within its bounds, {rule.low:g} to {rule.high:g}, it can be {most:.4g} at most"
            raise PlomError(
                f"{model.columns[k]!r} cannot have the spread {std:g} at the mean {mean:g}: "
                f"{why if std > most else f'that of the data is {own:.4g}'}."
            )
    if not encoding_of(model).varying[target.features].any():
        raise PlomError("Every measured feature is constant in the data, so it tells nothing.")


def _check_column(
    model: Model, option: str, k: int, values: Vector, slack: float, *, exact: bool
) -> None:
    name, encoding, known = model.columns[k], encoding_of(model), model.data[:, k]
    slack += 1e-9 * np.abs(known).max()
    if not encoding.varying[k]:
        wrong = np.abs(values - known[0]) > slack
        return refuse(option, name, values, wrong, f"it is {known[0]:g} in all of the data")
    rule = column_rules(model)[k]
    checked(
        option,
        name,
        values,
        rule,
        logs=encoding.logarithms.subset(np.array([k])),
        exact=exact,
        slack=slack,
    )
    logs, far = encoding.warp(known, k), np.abs(values - known.mean()) / spreads(known[:, None])
    if encoding.logged[k]:  # its own tail is long
        far = np.maximum(far / _ABSURD, np.abs(encoding.warp(values, k) - logs.mean()) / logs.std())
    reason = f"that is over {_ABSURD:,.0f} standard deviations away. Check its unit"
    return refuse(option, name, values, far > _ABSURD, reason)


def _check_ties(model: Model, option: str, features: Array, rows: Matrix, slack: Vector) -> None:
    """Orderings and linear relations, which hold for means as they do for rows."""
    if (rules := rules_of(model)) is None:
        return
    least, most = (dict(zip(features, x.T, strict=True)) for x in (rows - slack, rows + slack))
    check_ordering(option, rules, model.columns, least, most)
    tied = np.array([rules.columns[k].relation == "exact" for k in features], bool)
    if not tied.any():
        return
    known = model.data[:, features[tied]]
    spread = spreads(known)
    moves, offsets = directions(known / spread, EXACTLY), (rows[:, tied] - known.mean(0)) / spread
    misses = np.abs(offsets - offsets @ moves.T @ moves).max(axis=0)
    # Where very many columns are tied, as along a curve, noise is likelier than a mistake.
    allowed = _ROUNDED * tied.sum() ** 0.5 + (slack[tied] / spread).max()
    if (wrong := misses > allowed).any():
        names = some_names([repr(model.columns[k]) for k in features[tied][wrong]])
        raise PlomError(
            f"`{option}`: {names} break a linear relation that all of the data keep. Mend that, "
            "leave one of its columns out, or give their measurement `error`."
        )
