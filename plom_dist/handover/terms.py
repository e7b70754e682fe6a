"""The terms of a sparse expansion, chosen greedily, and as many as held-out points bear out.

A term is a product of one polynomial from each germ, and is known by their numbers. The candidates
are all terms of low degree, and the neighbours of those that were taken.
"""

from collections.abc import Iterator, Sequence
from itertools import chain, islice

import numpy as np

from plom_dist.arrays import Array, Matrix, slabs

Term = tuple[int, ...]
TOLERANCE = 1e-3  # of a spread: trends are seldom known better
_MOST_TERMS = 600  # with more, the points could not fix their coefficients
_CANDIDATES = 1500  # of each kind, in a round
_GAIN, _PATIENCE = 0.98, 2  # the error must fall to this share within so many rounds
_SKETCH = 16  # random mixtures of the columns, which stand for them all in the choice
# A term's mean square at the points is 1 by its law. Where it is further off than this factor, the
# term lives in a tail that they hardly reach, and its coefficient would be a guess.
_SEEN = 2.0
_RIDGE = 1e-5  # keeps a mixture of terms that the points hardly see from adding any variance


def term_values(terms: Sequence[Term] | Array, polynomials: Sequence[Matrix]) -> Matrix:
    """(terms, points), from each germ's (polynomials, points)."""
    values = np.ones((len(terms), polynomials[0].shape[1]))
    for row, term in zip(values, np.asarray(terms), strict=True):
        for k in np.flatnonzero(term).tolist():
            row *= polynomials[k][term[k]]
    return values


def sparse_fit(
    polynomials: Sequence[Matrix], degrees: Sequence[Array], y: Matrix, count: int
) -> tuple[Array, Matrix]:
    """The terms, and their coefficients for each column of `y`, whose spreads are at most 1.

    The first `count` points are fitted, and the others held out.
    """
    sketch = y
    if y.shape[1] > _SKETCH:
        sketch = y @ np.random.default_rng(0).standard_normal((y.shape[1], _SKETCH))
    whole = np.square(sketch - sketch.mean(axis=0)).sum(axis=1).mean() or 1.0
    fitted = [x[:, :count] for x in polynomials]
    terms = best = [(0,) * len(degrees)]
    first, least, waited = [*_of_low_degree(degrees)], np.inf, 0
    while True:
        values = term_values(terms, polynomials)
        coefficients = _solved(values[:, :count], sketch[:count])
        misses = sketch - values.T @ coefficients
        error = np.sqrt(np.square(misses[count:]).sum(axis=1).mean() / whole)
        best, least, waited = (
            (terms, error, 0) if error < _GAIN * least else (best, least, waited + 1)
        )
        if error < TOLERANCE or waited == _PATIENCE or len(terms) >= _MOST_TERMS:
            break
        ranked = (terms[k] for k in np.argsort(-np.square(coefficients).sum(axis=1), kind="stable"))
        near = _first_new((x for term in ranked for x in _neighbours(term, degrees)), {*terms})
        candidates = [*dict.fromkeys([*_first_new(iter(first), {*terms}), *near])]
        room = min(max(8, len(terms) // 2), _MOST_TERMS - len(terms))
        terms = terms + _most_telling(candidates, fitted, misses[:count])[:room]
    return np.array(best), _solved(term_values(best, fitted), y[:count])


def _solved(values: Matrix, y: Matrix) -> Matrix:
    mean, count = y.mean(axis=0), len(y)
    products = values @ values.T / count + _RIDGE * np.eye(len(values))
    coefficients = np.linalg.solve(products, values @ (y - mean) / count)
    coefficients[0] += mean
    return coefficients


def _most_telling(candidates: list[Term], polynomials: list[Matrix], misses: Matrix) -> list[Term]:
    gains = np.zeros(len(candidates))
    for some in slabs(len(candidates), 32):
        values = term_values(candidates[some], polynomials)
        squares = np.vecdot(values, values) / len(misses)
        seen = (squares > 1 / _SEEN) & (squares < _SEEN)
        gains[some] = seen * np.square(values @ misses).sum(axis=1) / squares.clip(1 / _SEEN)
    return [candidates[k] for k in np.argsort(-gains, kind="stable") if gains[k] > 0]


def _first_new(terms: Iterator[Term], taken: set[Term]) -> list[Term]:
    new: dict[Term, None] = {}
    for term in (x for x in terms if x not in taken):
        new[term] = None
        if len(new) == _CANDIDATES:
            break
    return [*new]


def _of_low_degree(degrees: Sequence[Array]) -> Iterator[Term]:
    """By their whole degree. Past those, a germ's own polynomials of any degree."""
    width = len(degrees)

    def of_degree(degree: int, start: int) -> Iterator[dict[int, int]]:
        if not degree:
            yield {}
        for k in range(start, width) if degree else ():
            for number in np.flatnonzero((degrees[k] > 0) & (degrees[k] <= degree)).tolist():
                rest = of_degree(degree - degrees[k][number], k + 1)
                yield from ({k: number} | others for others in rest)

    lone = ({k: int(j)} for k, own in enumerate(degrees) for j in np.flatnonzero(np.diff(own)) + 1)
    low = chain.from_iterable(of_degree(degree, 0) for degree in range(1, 7))
    for factors in islice(chain(lone, low), _CANDIDATES):
        yield tuple(int(factors.get(k, 0)) for k in range(width))


def _neighbours(term: Term, degrees: Sequence[Array]) -> Iterator[Term]:
    """Up to two degrees away in one germ, since an even function skips every other."""
    for k, own in enumerate(degrees):
        for number in np.flatnonzero(np.abs(own - own[term[k]]) <= 2).tolist():
            yield (*term[:k], number, *term[k + 1 :])
