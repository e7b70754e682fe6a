"""A committee of regressors, weighed and sized on rows that their settings have never seen.

Settings that were tuned on all rows flatter the error of leaving one out, most of all with few rows
or many inputs. So each member is tuned again without each fold, and judged on that fold's rows.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np
from scipy.special import erf

from plom_dist.arrays import Array, Matrix, Vector
from plom_dist.regression.designs import designs_of, is_factorial
from plom_dist.regression.regressor import Fit, Regressor

_VOTES = 4  # that the members share. Finer weights would only fit the luck of the folds.
_HOPELESS = 1.3  # times the best true error: a member that flatters itself with more is dropped
_GAIN = 0.01  # of the score, that a further member must bring, since it costs as much as the first
MANY_ROWS = 120  # from which three folds do, since a third of the rows hardly moves the settings
_FEW_INPUTS, _ROWS_AN_INPUT = 6, 8  # so many are never too many; the rows for one more
_IDLE = 0.01  # of the greatest input's effect: one with less is screened out
_BAND = 0.9  # the share of held-out rows that is matched, as in the usual band of a prediction


@dataclass(frozen=True, eq=False)
class CommitteeFit(Fit):
    members: tuple[Fit, ...]
    inputs: tuple[Array, ...]  # those that each takes
    weights: Vector
    noises: Vector  # the size of each one's noise
    noise: float  # which its variance is relative to
    measured_optimism: float

    @property
    def optimism(self) -> float:
        return self.measured_optimism

    def mean(self, x: Matrix) -> Matrix:
        parts = zip(self.weights, self.members, self.inputs, strict=True)
        return reduce(np.add, (weight * fit.mean(x[:, inputs]) for weight, fit, inputs in parts))

    def with_posterior(self) -> "CommitteeFit":
        return replace(self, members=tuple(fit.with_posterior() for fit in self.members))

    def with_variance(self, x: Matrix) -> tuple[Matrix, Array]:
        pairs = zip(self.members, self.inputs, strict=True)
        means, variances = zip(*(fit.with_variance(x[:, k]) for fit, k in pairs), strict=True)
        pairs = zip(self.noises, variances, strict=True)
        sizes = [noise * np.sqrt(1 + np.mean(v, axis=-1) + np.zeros(len(x))) for noise, v in pairs]
        mean, size = _pooled(self.weights, np.array(means), np.array(sizes))
        return mean, np.square(size / self.noise)[:, None].clip(1) - 1

    def plausible(self, rng: np.random.Generator, size: float) -> "CommitteeFit":
        """Of one member, so that their disagreement counts as doubt."""
        k = rng.choice(len(self.members), p=self.weights)
        fit, inputs, noises = self.members[k].plausible(rng, size), self.inputs[k], self.noises[[k]]
        return replace(self, members=(fit,), inputs=(inputs,), weights=np.ones(1), noises=noises)


class _Seat(NamedTuple):
    member: int
    screened: bool  # whether it takes only the inputs that matter


@dataclass
class _Judged:
    """Errors of rows that are left out, and the spreads that were expected of them."""

    errors: Matrix
    sizes: Vector

    @classmethod
    def of(cls, fit: Fit, seen: Array | slice = slice(None)) -> "_Judged":
        return cls(fit.errors, _noise(fit.residuals[seen]) * fit.error_sizes)

    @classmethod
    def together(cls, weights: Vector, members: Sequence["_Judged"]) -> "_Judged":
        return cls(*_pooled(weights, *cls.stacked(members)))

    @staticmethod
    def stacked(members: Sequence["_Judged"]) -> tuple[Array, Matrix]:
        return np.array([x.errors for x in members]), np.array([x.sizes for x in members])

    @property
    def error(self) -> float:
        return float(np.abs(self.errors).mean()) + 1e-100

    @cached_property
    def squares(self) -> Vector:
        """Of each row's miss, in expected spreads. None counts for over twice the band."""
        squares = np.square(self.errors).mean(axis=1) / np.square(self.sizes) + 1e-100
        return squares.clip(max=4 * np.quantile(squares, _BAND))

    @property
    def reach(self) -> float:
        return float(np.sqrt(self.squares.mean()))

    @property
    def score(self) -> float:
        """The continuous ranked probability score of normal laws, once they are sized."""
        z = self.errors / (sizes := self.reach * self.sizes[:, None])
        each = z * erf(z / 2**0.5) + np.sqrt(2 / np.pi) * np.exp(-np.square(z) / 2) - np.pi**-0.5
        return float((sizes * each).mean())


@dataclass(frozen=True, eq=False)
class Committee(Regressor):
    """Its settings are the optimism, and then for each member that sits: its place in `members`,
    its weight, the count of its settings, whether it takes each input, and its settings."""

    name = "committee"

    members: Sequence[Regressor]
    # It assumes little. So it tells which inputs matter, and guards a factorial design, whose
    # held-out rows say nothing of what lies between its levels.
    rough: Regressor
    only: Regressor | None = None  # if one member is to be judged, and no other
    each: Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]] = map  # may run tasks

    @property
    def quick(self) -> Regressor:
        return self.members[0]

    def tune(self, x: Matrix, y: Matrix) -> tuple[Vector, float]:
        folds, table = _folds(x), (self.members, self.rough, x, y)
        whole = _Tuning(*table, np.ones(len(x), bool))
        parts = [_Tuning(*table, folds != k) for k in range(folds.max() + 1)]
        true: dict[_Seat, _Judged] = {}
        guard = None
        if is_factorial(x) and self.rough in self.members:
            guard = _Seat(self.members.index(self.rough), screened=False)
        seats = whole.seats()
        if self.only and not guard:
            seats = [_Seat(self.members.index(self.only), screened=False)]
        flattered = dict(zip(seats, self._judged([(whole, x) for x in seats]), strict=True))
        for seat in sorted(flattered, key=lambda seat: flattered[seat].error):
            hopeful = all(
                flattered[seat].error < _HOPELESS * other.error for other in true.values()
            )
            if hopeful or seat == guard:
                each = self._judged([(part, seat) for part in parts])
                at = folds, np.arange(len(x))
                true[seat] = _Judged(*(part[at] for part in _Judged.stacked(each)))
        seats, weights = _elected(true, guard)
        new, seen = (_Judged.together(weights, [of[s] for s in seats]) for of in (true, flattered))
        settings: list[Any] = [[_optimism(new, seen)]]
        for seat, weight in zip(seats, weights, strict=True):
            takes, own, _ = whole.tuned(seat)
            settings += [[seat.member, weight, len(own)], takes, own]
        return np.concatenate(settings), min(whole.tuned(seat)[2] for seat in seats)

    def _judged(self, items: list[tuple["_Tuning", _Seat]]) -> list[_Judged]:
        """What a task has tuned is kept for later ones."""
        outcomes = list(self.each(_judged_seat, items))
        for (tuning, _), (known, _) in zip(items, outcomes, strict=True):
            tuning.known |= known
        return [judged for _, judged in outcomes]

    def fit(self, x: Matrix, y: Matrix, settings: Vector) -> CommitteeFit:
        (optimism,), left, width, seats = settings[:1], settings[1:], x.shape[1], []
        while len(left):
            (member, weight, _), takes, own, left = np.split(
                left, np.cumsum([3, width, int(left[2])])
            )
            inputs = np.flatnonzero(takes)
            seats.append((self.members[int(member)].fit(x[:, inputs], y, own), inputs, weight))
        fits, inputs, weights = zip(*seats, strict=True)
        weights, noises = np.array(weights), np.array([_noise(fit.residuals) for fit in fits])
        errors, sizes = _pooled(weights, *_Judged.stacked([_Judged.of(fit) for fit in fits]))
        residuals = errors * (weights @ noises / sizes)[:, None]
        if designs_of(x).max() + 1 < len(x):  # repeats show the noise itself
            residuals = np.tensordot(weights, [fit.residuals for fit in fits], 1)
        # Members' errors that cancel at a factorial's rows need not do so between its levels.
        noise = min(weights @ noises, _noise(residuals) if is_factorial(x) else np.inf)
        rest = noises, float(noise), float(optimism)
        return CommitteeFit(errors, residuals, fits, inputs, weights, *rest)


class _Tuning:
    """The members' settings from some `rows`. Their fits have all rows, and leave each one out."""

    def __init__(
        self, members: Sequence[Regressor], rough: Regressor, x: Matrix, y: Matrix, rows: Array
    ) -> None:
        self._members, self._rough, self._x, self._y, self.rows = members, rough, x, y, rows
        self.known: dict[tuple[str, bytes], tuple[Vector, float]] = {}
        self._all = np.ones(x.shape[1], bool)

    def seats(self) -> list[_Seat]:
        """Screening is tried where it drops a third of the inputs."""
        width = len(self._all)
        screens = width > _FEW_INPUTS and self._telling.sum() <= width * 2 / 3
        members = range(len(self._members))
        return [_Seat(k, screened) for screened in (False, True)[: 1 + screens] for k in members]

    def tuned(self, seat: _Seat) -> tuple[Array, Vector, float]:
        takes = self._telling if seat.screened else self._all
        return takes, *self._settings(self._members[seat.member], takes)

    def fit(self, seat: _Seat) -> Fit:
        takes, settings, _ = self.tuned(seat)
        return self._members[seat.member].fit(self._x[:, takes], self._y, settings)

    def _settings(self, member: Regressor, takes: Array) -> tuple[Vector, float]:
        if (key := (member.name, takes.tobytes())) not in self.known:
            self.known[key] = member.tune(self._x[self.rows][:, takes], self._y[self.rows])
        return self.known[key]

    @cached_property
    def _telling(self) -> Array:
        """The inputs that move a first trend most, when each takes another row's value."""
        screener, x = self._rough, self._x[self.rows]
        fit = screener.fit(x, self._y[self.rows], self._settings(screener, self._all)[0])
        trend, others = fit.mean(x), np.random.default_rng(0).permutation(x)
        each = np.eye(x.shape[1], dtype=bool)
        effects = np.array([_noise(fit.mean(np.where(k, others, x)) - trend) for k in each])
        most = min(max(_FEW_INPUTS, len(self._x) // _ROWS_AN_INPUT), len(effects))
        return effects >= max(np.sort(effects)[-most], _IDLE * effects.max())


def _judged_seat(item: tuple[_Tuning, _Seat]) -> tuple[dict[Any, Any], _Judged]:
    tuning, seat = item
    judged = _Judged.of(tuning.fit(seat), tuning.rows)
    return dict(tuning.known), judged


def _folds(x: Matrix) -> Array:
    designs = designs_of(x)
    count = designs.max() + 1
    return np.random.default_rng(0).permutation(count)[designs] % (3 if count >= MANY_ROWS else 5)


def _elected(members: dict[_Seat, _Judged], guard: _Seat | None) -> tuple[list[_Seat], Vector]:
    """A `guard` has half of the votes at least."""
    seats, rivals = list(members), []
    for votes in combinations_with_replacement(range(len(seats)), _VOTES):
        if guard and 2 * votes.count(seats.index(guard)) < _VOTES:
            continue
        places, counts = np.unique(votes, return_counts=True)
        sitting, weights = [seats[k] for k in places], counts / _VOTES
        score = _Judged.together(weights, [members[seat] for seat in sitting]).score
        rivals.append((score * (1 + _GAIN * len(sitting)), sitting, weights))
    return min(rivals, key=lambda rival: rival[0])[1:]


def _optimism(new: _Judged, seen: _Judged) -> float:
    """Between two measures. Relative to what each fit expected, it is too small where the whole
    table happens to allow a closer fit. In plain errors it is too large, at times by far, where the
    folds have too few rows to find what the whole table shows."""
    relative = new.reach / seen.reach
    return max(1.0, np.sqrt(relative * min(new.error / seen.error, 2 * relative)))


def _pooled(weights: Vector, means: Array, sizes: Matrix) -> tuple[Matrix, Vector]:
    """Of the members' values and spreads. Where they disagree, the spread is wider."""
    mean = np.tensordot(weights, means, 1)
    return mean, np.sqrt(
        np.square(weights @ sizes) + weights @ np.square(means - mean).mean(axis=2)
    )


def _noise(residuals: Array) -> float:
    """Their root mean square, which is never quite 0."""
    return float(np.sqrt(np.square(residuals).mean())) + 1e-100
