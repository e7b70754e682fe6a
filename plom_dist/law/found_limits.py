"""The limits that the inputs keep in every row: relations, such as a mixture's, and orders."""

from itertools import permutations

import numpy as np

from plom_dist.arrays import Matrix, spreads
from plom_dist.columns.relations import NEARLY, Relation, find_relations
from plom_dist.columns.runs import is_ordered
from plom_dist.law.fitted import FittedLaw
from plom_dist.law.limits import Limit
from plom_dist.law.table import Positions

_WHOLES = (1.0, 100.0)  # that shares add up to
_BY_CHANCE = 1e-3  # of an order. A false one only keeps a design where the rows are.
_MOST_RESPONSES = 30  # that are tried as the last share of a mixture


def found_limits(law: FittedLaw, chosen: Positions) -> list[Limit]:
    """Among the inputs and the `chosen` columns. A mixture counts also if one of its shares was
    taken for a response to the others."""
    data, numbers = law.table.data, _numbers(law, (*law.structure.inputs, *chosen))
    relations = find_relations(data, np.array(numbers, int), NEARLY)
    limits = [_as_limit(x, law) for x in relations]
    limits += [x for x in mixtures(law) if not {*x.columns} <= {*numbers}]
    pairs = permutations([k for k in numbers if k in chosen], 2)
    ordered = [(a, b) for a, b in pairs if is_ordered(data[:, a], data[:, b], _BY_CHANCE)]
    return limits + [Limit.order(a, b, law.names) for a, b in ordered]


def mixtures(law: FittedLaw) -> list[Limit]:
    """The sums of shares that are 1, or 100."""
    data, inputs = law.table.data, _numbers(law, law.structure.inputs)
    scalars = [x.columns[0] for x in law.structure.responses if len(x.columns) == 1]
    shares = {}
    for more in [(), *((k,) for k in _numbers(law, (*scalars,))[:_MOST_RESPONSES])]:
        for relation in find_relations(data, np.array([*inputs, *more], int), NEARLY):
            columns = tuple(sorted(map(int, [relation.column, *relation.others])))
            if whole := _whole(data[:, columns]):
                shares[columns] = _as_sum(columns, whole, law)
    return list(shares.values())


def _numbers(law: FittedLaw, columns: Positions) -> Positions:
    table = law.table
    return tuple(
        k for k in sorted({*columns}) if table.varying[k] and table.rules[k].kind != "category"
    )


def _whole(shares: Matrix) -> float:
    """What they add up to but for rounding, or 0."""
    rounding = NEARLY * spreads(shares).sum()
    sums = [x for x in _WHOLES if np.abs(shares.sum(axis=1) - x).max() <= rounding]
    return sums[0] if sums and (shares >= 0).all() else 0.0


def _as_sum(columns: Positions, whole: float, law: FittedLaw) -> Limit:
    text = f"{' + '.join(law.names[k] for k in columns)} == {whole:g}"
    return Limit(text, columns, np.ones(len(columns)), whole, equal=True)


def _as_limit(relation: Relation, law: FittedLaw) -> Limit:
    columns = tuple(map(int, [relation.column, *relation.others]))
    if whole := _whole(law.table.data[:, columns]):
        return _as_sum(tuple(sorted(columns)), whole, law)
    factors, text = np.append(1, -relation.coefficients), relation.in_words(tuple(law.names))
    return Limit(text, columns, factors, float(relation.constant), equal=True)
