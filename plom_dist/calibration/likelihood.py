"""How likely some measurements are, given what the trends predict of them.

A measurement misses the trend by its own error and by the trend's. The second is known from rows
that were held out. It is shared among the points of a curve, and among repeated measurements, so
it does not average out. And it is far larger at some inputs than at most, so its size is a mixture.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import logsumexp
from scipy.stats import chi2

from plom_dist.arrays import Array, Matrix, Vector, spreads
from plom_dist.calibration.target import Target
from plom_dist.errors import PlomError, warn
from plom_dist.generators.base import generator_of, law_of
from plom_dist.law.curves import named_alike
from plom_dist.law.fitted import FittedLaw
from plom_dist.law.table import Positions
from plom_dist.model import Model

MOST_SPECIMENS = 100  # each has a run of its own. With more, their scatter hides a kernel's blur.
_FINEST = 1e-3  # of a spread: what stands in for an error of 0, which no sampler could meet
_UNKNOWN = np.geomspace(1e-4, 2, 64)  # errors, in spreads, each as likely as another beforehand
IMPOSSIBLE = -1e200  # a log likelihood that can still be multiplied
_FOLDS = 10
_LEVELS = np.array([0, 0.2, 0.4, 0.6, 0.8, 0.92, 1])  # between which held-out rows give one size
_LEAST_SIZE, _UNSEEN = 0.2, 2.0  # of the usual size; and times the largest, for one row in N


class Measurements(NamedTuple):
    columns: Positions  # that were measured,
    values: Matrix
    errors: Vector  # or, if they are `unknown`, the spreads that they are a share of
    known: Positions  # the inputs that are known exactly,
    conditions: Matrix
    repeated: bool
    unknown: bool

    @classmethod
    def of(
        cls, model: Model, target: Target, *, repeated: bool, unknown: bool
    ) -> "Measurements | None":
        """None for a target that is met by reweighting the table's rows."""
        law, fixed = law_of(generator_of(model).of_chains(model)), np.flatnonzero(target.std == 0)
        every = np.append(target.observed, fixed).tolist()
        rows = np.hstack([target.rows, np.tile(target.mean[fixed], (len(target.rows), 1))])
        inputs = law.structure.inputs if law.has_trends else every
        responses = [k for k in every if k not in inputs and law.table.varying[k]]
        errors, unit = np.nan_to_num(target.error), _units(law)
        why = "a Model from `learn`, and a measured response" if not responses else ""
        why += "no `mean`, but of values that are known" * (
            len(fixed) < len(target.stated) and not why
        )
        if not (why or repeated) and len(rows) > MOST_SPECIMENS:
            why = f"at most {MOST_SPECIMENS} specimens"
        if why and (repeated or unknown):
            raise PlomError(f"{'`repeated`' if repeated else 'An unknown `error`'} needs {why}.")
        if why or not (repeated or unknown or law.declared.columns or errors[responses].all()):
            return None
        if repeated and not (unknown or errors[responses].all()) and len(rows) > 1:
            raise PlomError("`repeated` needs the `error` of each response, or `error='unknown'`.")
        blurred = [
            k
            for k in every
            if k in inputs and errors[k] and not (repeated or law.table.discrete[k])
        ]
        columns = sorted(responses + blurred)
        known = sorted(k for k in every if k in inputs and k not in blurred)
        if {*inputs} <= {*known}:
            if repeated or unknown:
                raise PlomError("Every input is in `observed`, so none is left to infer.")
            return None
        if unknown and len(rows) * len(responses) <= len({*inputs} - {*known}) * (
            1 if repeated else len(rows)
        ):
            raise PlomError("An unknown `error` needs more readings than inputs to infer. Give it.")
        by_name = len({*errors[every]}) > 1  # one error for all is meant for the responses
        if (
            repeated
            and by_name
            and (vague := [k for k in known if errors[k] and not law.table.discrete[k]])
        ):
            warn(f"With `repeated`, {law.names[vague[0]]!r} counts as exact, whatever its `error`.")
        errors = unit if unknown else np.where(errors > 0, errors, _FINEST * unit)
        values, conditions = (rows[:, [every.index(k) for k in x]] for x in (columns, known))
        return cls((*columns,), values, errors[columns], (*known,), conditions, repeated, unknown)

    @property
    def specimens(self) -> list[slice]:
        return (
            [slice(None)] if self.repeated else [slice(k, k + 1) for k in range(len(self.values))]
        )


def _units(law: FittedLaw) -> Vector:
    """Each column's spread. One instrument reads a whole curve, so its points share theirs."""
    rows = _finished_runs(law)
    units = spreads(rows)
    for curve in map(list, named_alike(law.names, tuple(range(len(units))))):
        units[curve] = np.sqrt(np.square(spreads(rows[:, curve], 0.0)).mean()) or 1.0
    return units


def _finished_runs(law: FittedLaw) -> Matrix:
    return np.delete(law.model.data, law.structure.failed if law.has_trends else (), axis=0)


def held_out_errors(law: FittedLaw) -> Matrix:
    """(rows, columns), in the columns' units. An input has none."""
    errors = np.zeros((max(len(x.residuals) for x in law.trends), len(law.names)))
    for x in law.trends:
        if x.regression and x.residuals.size:
            own = x.regression.fit.errors
            own = (
                own
                if len(own) == len(errors)
                else np.resize(x.residuals, (len(errors), own.shape[1]))
            )
            errors[:, x.columns] = (
                own / np.sqrt(np.square(own).mean(axis=0) + 1e-300) * x.regression.errors
            )
        elif x.regression:  # a plane, which passes on the errors of its predictors
            moved, usual = law.table.data[0] + errors, law.table.data[:1]
            none = np.zeros(0)
            pair = (
                x.regression.values(rows[:, x.predictors], 0, none, none, False)[0]
                for rows in (moved, usual)
            )
            errors[:, x.columns] = next(pair) - next(pair)
    return errors


class TrendError(NamedTuple):
    """Of the measured columns."""

    covariance: Matrix
    sizes: Vector  # by which a single error may be larger or smaller,
    chances: Vector
    logged: Array  # which errors grow with their values,
    usual: Vector  # and the values at which they are as large as `covariance` says

    @classmethod
    def of(cls, law: FittedLaw, errors: Matrix, columns: Positions) -> "TrendError":
        """Few rows flatter the directions in which they happen to vary least, most of all along a
        curve. So each direction gets the variance that other rows have along it."""
        own, count = errors[:, columns], len(errors)
        unit = np.sqrt(np.square(own).mean(axis=0))
        own, squares = own / np.where(unit > 0, unit, 1), np.empty(own.shape)
        for fold in (np.arange(count) % _FOLDS == k for k in range(min(_FOLDS, count))):
            squares[fold] = np.square(own[fold] @ _directions(own[~fold]))
        seen = count - -(-count // _FOLDS)  # beyond so many, the directions are arbitrary
        squares[:, seen:] = squares[:, seen:].mean(axis=1, keepdims=True) if seen < len(unit) else 0
        variances, root = squares.mean(axis=0), unit[:, None] * _directions(own)
        real = variances > 1e-12 * variances.max()
        each = (
            np.sqrt((squares[:, real] / variances[real]).mean(axis=1))
            if real.any()
            else np.ones(count)
        )
        parts = np.split(np.sort(each), (_LEVELS[1:-1] * count).astype(int))
        sizes = [np.sqrt(np.square(x).mean()) for x in parts if len(x)] + [_UNSEEN * each.max()]
        chances = np.array([len(x) for x in parts if len(x)] + [1]) / (count + 1)
        in_logs = {k for x in law.trends if x.response.form == "log" for k in x.columns}
        usual = np.sqrt(np.square(_finished_runs(law)[:, columns]).mean(axis=0))
        rest = np.clip(sizes, _LEAST_SIZE, None), chances, np.isin(columns, list(in_logs)), usual
        return cls(root * variances @ root.T, *rest)

    def near(self, values: Matrix) -> Matrix:
        """Its covariance where the columns have such values."""
        ratios = np.sqrt(np.square(values).mean(axis=0)) / np.where(self.logged, self.usual, 1)
        factors = np.where(self.logged, ratios, 1)
        return self.covariance * np.outer(factors, factors)


def _directions(errors: Matrix) -> Matrix:
    return np.linalg.eigh(errors.T @ errors)[1][:, ::-1]


@dataclass(frozen=True)
class Likelihood:
    """Of one specimen. It is turned so that its parts are independent, whatever the sizes are."""

    values: Matrix  # (measurements, columns)
    across: Matrix  # turns the measurements,
    along: Matrix  # and this the columns
    variances: Matrix  # (parts, cases): for each size of either error
    log_chances: Vector  # of the cases
    factors: Vector  # of the measurements' error in each

    @classmethod
    def of(
        cls, measured: Measurements, rows: slice, error: TrendError, spread: Vector
    ) -> "Likelihood":
        """`spread` is that of the conditions. A trend errs alike where they are within one."""
        values, conditions = measured.values[rows], measured.conditions[rows] / spread
        shared, across = np.linalg.eigh(np.exp(-cdist(conditions, conditions, "sqeuclidean") / 2))
        own, along = np.linalg.eigh(error.near(values) / np.outer(measured.errors, measured.errors))
        factors, sizes = np.reshape(
            np.meshgrid(_UNKNOWN if measured.unknown else [1.0], error.sizes), (2, -1)
        )
        variances = factors**2 + np.outer(np.outer(shared, own).clip(0), sizes**2)
        chances = np.repeat(error.chances, len(factors) // len(error.chances))
        turned = across, along / measured.errors[:, None], variances
        return cls(values, *turned, np.log(chances / chances.sum()), factors)

    def __call__(self, predicted: Array) -> Vector:
        """Its logarithm, for `predicted` of (particles, measurements, columns)."""
        return np.nan_to_num(logsumexp(self.by_case(predicted), axis=1), nan=IMPOSSIBLE).clip(
            IMPOSSIBLE
        )

    def by_case(self, predicted: Array) -> Matrix:
        return (
            self.log_chances - (self._squares(predicted) + np.log(self.variances).sum(axis=0)) / 2
        )

    def chance_of_worse(self, predicted: Array) -> Vector:
        """That errors alone would miss by more."""
        return chi2.sf(self._squares(predicted), len(self.variances)) @ np.exp(self.log_chances)

    def _squares(self, predicted: Array) -> Matrix:
        turned = self.across.T @ (self.values - predicted).clip(-1e100, 1e100) @ self.along
        return np.square(turned).reshape(len(predicted), -1) @ (1 / self.variances)
