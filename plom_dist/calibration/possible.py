"""Refuses a target that no row of the Model could meet, since it breaks a rule of the columns."""

from typing import NoReturn

import numpy as np

from plom_dist.calibration.target import Target
from plom_dist.errors import PlomError
from plom_dist.method.arrays import Array, Matrix, Vector, spreads
from plom_dist.method.model import Model, column_rules, encoding_of, rules_of
from plom_dist.method.relations import EXACTLY, directions
from plom_dist.method.rules import some_names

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
        most = np.sqrt(room[0] * room[1]) * (1 + 1e-9) if all(room) else 0.0
        if std > min(most, _ABSURD * usual[k] * encoding_of(model).varying[k]) + slack[k]:
            why = f"within its bounds, {rule.low:g} to {rule.high:g}, it can be {most:.4g} at most"
            raise PlomError(
                f"{model.columns[k]!r} cannot have the spread {std:g} at the mean {mean:g}: "
                f"{why if std > most else f'that of the data is {model.data[:, k].std():.4g}'}."
            )
    if not encoding_of(model).varying[target.features].any():
        raise PlomError("Every measured feature is constant in the data, so it tells nothing.")


def _check_column(
    model: Model, option: str, k: int, values: Vector, slack: float, *, exact: bool
) -> None:
    def refuse(wrong: Array, reason: str) -> NoReturn:
        row = f" (row {wrong.argmax() + 1})" if len(values) > 1 else ""
        name, value = model.columns[k], values[wrong.argmax()]
        raise PlomError(f"`{option}`: {name!r} cannot be {value:.12g}{row}, since {reason}.")

    rule, encoding, known = column_rules(model)[k], encoding_of(model), model.data[:, k]
    slack += 1e-9 * np.abs(known).max()
    if not encoding.varying[k]:
        if (wrong := np.abs(values - known[0]) > slack).any():
            refuse(wrong, f"it is {known[0]:g} in all of the data")
        return
    if encoding.logged[k] and (values <= 0).any():
        refuse(values <= 0, "it is learned in logarithms, and so is positive")
    if (wrong := (values < rule.low - slack) | (values > rule.high + slack)).any():
        cure = "Widen that with `bounds` if it is wrong"
        refuse(wrong, f"its rules keep it from {rule.low:g} to {rule.high:g}. {cure}")
    if exact and rule.kind in ("levels", "whole"):
        is_whole = rule.kind == "whole"
        allowed = np.rint(values)[:, None] if is_whole else np.array(rule.values)
        if (wrong := np.abs(values[:, None] - allowed).min(axis=1) > slack).any():
            kind = "whole numbers" if is_whole else f"the levels {list(rule.levels)}"
            refuse(wrong, f"it has {kind}. To allow others, overrule it in `rules` as continuous")
    logs, far = encoding.warp(known, k), np.abs(values - known.mean()) / spreads(known[:, None])
    if encoding.logged[k]:  # its own tail is long
        far = np.maximum(far / _ABSURD, np.abs(np.log(values) - logs.mean()) / logs.std())
    if (wrong := far > _ABSURD).any():
        refuse(wrong, f"that is over {_ABSURD:,.0f} standard deviations away. Check its unit")


def _check_ties(model: Model, option: str, features: Array, rows: Matrix, slack: Vector) -> None:
    """Orderings and linear relations, which hold for means as they do for rows."""
    if (rules := rules_of(model)) is None:
        return
    places = {k: place for place, k in enumerate(features.tolist())}
    for a, b in (pair for pair in rules.ordering if places.keys() >= set(pair)):
        i, j = places[a], places[b]
        if (rows[:, i] - rows[:, j] > slack[i] + slack[j]).any():
            low, high = model.columns[a], model.columns[b]
            raise PlomError(f"`{option}`: {low!r} is above {high!r}, against their ordering.")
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
