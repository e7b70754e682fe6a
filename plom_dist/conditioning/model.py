"""The conditional law that the originals give, with the trend taken out. No chain runs here.

A given level or label selects the rows that have it, if they are enough. Each such selection is a
subgroup with a law of its own, and one more subgroup, of all rows, serves every other point.
"""

from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from plom_dist.arrays import Array, Matrix, Vector, one_blas_thread, spreads
from plom_dist.columns.check import on_levels
from plom_dist.columns.enforce import RuleEnforcer
from plom_dist.columns.relations import NEARLY
from plom_dist.columns.rules import DISCRETE, Rules, observed_rules, some_names, with_relations
from plom_dist.conditioning import support
from plom_dist.generators.base import generator_of
from plom_dist.model import Model, column_rules, encoding_of, rules_of
from plom_dist.regression import predictor
from plom_dist.regression.predictor import Prediction, Responses, SubgroupFit
from plom_dist.regression.trend import Coordinates, Trend, fit_trend

_ENOUGH_ROWS, _ENOUGH_FOR_A_TREND = 8, 20  # to show a spread; to fit a slope as well
_CHECKED_SUBGROUPS, _CHECKED_ROWS = 50, 500  # a coverage is then known to about 1%
_RARE = range(1, _ENOUGH_ROWS)  # counts of rows that show no spread
_EXACT, _EXACT_ENOUGH = 1e-9, 1e-3  # misses: of rounding; too small for a band to matter
_LONG_TAIL = 10.0  # a positive feature's largest value over its median
_FARTHEST = 3.0  # ranges of a response beyond its data, at which a trend is cut off
_USELESS, _LEAST_COVERED, _MOST_COVERED = 0.9, 0.85, 0.95  # of the spread; and 90% ± 5%
_SWINGS, _SURER = 0.3, 0.9  # shares of the spread that is predicted
_NOTABLE = 0.05  # standard deviations of a response

Positions = tuple[int, ...]
Key = tuple[tuple[int, float], ...]  # the given features that select rows, with their values


class PointPredictions(NamedTuple):
    """The points that one subgroup serves."""

    subgroup: SubgroupFit
    places: Array  # among all the points
    values: Matrix  # of the given features
    x: Matrix  # the same, in the coordinates of the subgroup's kernel
    prediction: Prediction
    effective: Vector  # how many rows the residuals come from
    support: Vector
    at_bound: Array  # (points, responses): whether the trend was stopped at a bound


class ConditionalModel:
    """Of the features `responses` for values of the features `given`, by their positions.

    Its own arrays have only those features, in the table's order.
    """

    def __init__(
        self, model: Model, given: Positions, responses: Positions, whole_rows: bool
    ) -> None:
        self.model, self.worth = model, _ = generator_of(model).evidence(model)
        self.features = used = np.union1d(given, responses)
        self.given = np.searchsorted(used, given)
        self.responses = np.setdiff1d(np.arange(len(used)), self.given)
        self.encoding, self.data = (
            encoding_of(model).subset(used),
            support.originals(model)[:, used],
        )
        # A loose relation is enforced only on request, since it costs each response some accuracy.
        tolerance = NEARLY if whole_rows and rules_of(model) else _EXACT
        self.rules = _rules(model, used, self.data, tolerance)
        self.enforcer = RuleEnforcer.of(
            self.rules, self.data, np.empty((0, 0)), self.encoding.logarithms, self.given, tolerance
        )
        pinned = np.zeros(self.data.shape, bool)
        pinned[:, self.enforcer.pinned_columns] = self.enforcer.pinned
        self._warped = self.encoding.warp(self.data)
        bounds = self.encoding.warp_bounds(self.enforcer.low, self.enforcer.high)
        self._y = Responses(*(a[..., self.responses] for a in (self._warped, pinned, *bounds)))
        self._x = self._coordinates(self.data[:, self.given])
        self._subgroups: dict[tuple[Key, bool], SubgroupFit] = {}

    def place(self, points: Matrix) -> list[PointPredictions]:
        """`points` is (points, given), in the data's units."""
        points, placed = points.copy(), []
        for k, rule in enumerate(self.rules.columns[position] for position in self.given):
            points[:, k] = on_levels(points[:, k], rule) if rule.kind in DISCRETE else points[:, k]
        low, high = self._y.values.min(axis=0), self._y.values.max(axis=0)
        far = _FARTHEST * (high - low)
        with one_blas_thread():
            for subgroup, places, every, (location, scale, error) in self._by_subgroup(points):
                x = every.of(slice(None), subgroup.x.features)
                beyond = np.maximum(self._y.low - location, location - self._y.high) > 3 * error
                at_bound = beyond & ~self._y.pinned.any(axis=0)
                nearness = subgroup.nearness(x.values, location)
                location = location.clip(low - far, high + far).clip(self._y.low, self._y.high)
                found = Prediction(location, scale.clip(0, far), error)
                kernel = predictor.log_weights(subgroup.nearness(), nearness)
                usual = support.default_bandwidth(len(subgroup.rows), len(set(subgroup.x.features)))
                near = support.exponents(subgroup.x.values / usual, x.values / usual)
                counts = [self.worth * support.effective_count(x) for x in (kernel, near)]
                found = found._replace(error=error / np.sqrt(self.worth))
                own = subgroup, places, points[places], nearness, found
                placed.append(PointPredictions(*own, counts[0], counts[1], at_bound))
        return placed

    def thin(self, placed: PointPredictions) -> Array:
        """Whether few rows stand behind each point. A sure trend makes up for few neighbours."""
        unsure = (placed.prediction.error > _NOTABLE * self._y.values.std(axis=0)).any(axis=1)
        few = np.array([placed.support, placed.effective]) < support.FEW_SAMPLES
        for position, values in zip(self.given, placed.values.T, strict=True):
            if self.rules.columns[position].kind in DISCRETE:  # a level that hardly any row has
                unsure |= np.isin((self.data[:, position, None] == values).sum(axis=0), _RARE)
        return few[0] & (unsure | few[1])

    @cached_property
    def left_out(self) -> tuple[Vector, Vector, int]:
        """For each response, over rows that are each predicted from the others: the error over
        the response's spread, and the share of them in the 90% band. Then the count of rows."""
        groups = list(self._by_key(self.data[:, self.given]).items())
        groups, found = [groups[k] for k in predictor.some_of(len(groups), _CHECKED_SUBGROUPS)], []
        share = _CHECKED_ROWS / sum(len(rows) for _, rows in groups)
        with one_blas_thread():
            for key, rows in groups:
                subgroup, probes = (
                    self._subgroup(key),
                    predictor.some_of(len(rows), int(share * len(rows)) + 1),
                )
                found.append(subgroup.left_out(np.searchsorted(subgroup.rows, rows[probes])))
        errors, covered = np.concatenate(found, axis=1)
        spread = np.where(np.ptp(self._y.values, axis=0) > 0, spreads(self._y.values), np.nan)
        return np.sqrt(np.square(errors / spread).mean(axis=0)), covered.mean(axis=0), len(errors)

    def quality_warnings(self, wanted: Array, *, named: bool | None) -> list[str]:
        """`wanted` are positions among the responses. `named` says whether the user chose them,
        and is None where rows are asked for, not predictions."""
        errors, coverage, count = self.left_out
        wanted = wanted[errors[wanted] > _EXACT_ENOUGH]
        chance = 2 * np.sqrt(0.9 * 0.1 / count)
        smooth = ~self._y.pinned.any(axis=0)  # a band that ends on a level holds more than 90%
        off = (coverage < _LEAST_COVERED - chance) | (smooth & (coverage > _MOST_COVERED + chance))

        def listed(which: Array, figures: Vector) -> str:
            names = [self.encoding.columns[k] for k in self.responses]
            return some_names([f"{names[f]!r} ({figures[f]:.0%})" for f in which])

        warnings, poor = [], wanted[errors[wanted] > _USELESS]
        if len(poor) and named is not None and (named or len(poor) == len(wanted)):
            warnings.append(
                "The given features tell little about these. Predicting each row from the others "
                f"misses by this share of their whole spread: {listed(poor, errors)}."
            )
        if off[wanted].any():
            warnings.append(
                "The quantiles are not to be trusted. Predicted from the others, these shares of "
                f"your rows fall in their 90% band: {listed(wanted[off[wanted]], coverage)}."
            )
        return warnings

    def _coordinates(self, points: Matrix) -> Coordinates:
        columns: list[Vector] = []
        features: list[int] = []
        for k, (position, values) in enumerate(zip(self.given, points.T, strict=True)):
            known, rule = self._warped[:, position], self.rules.columns[position]
            if rule.kind == "category":
                columns += [2**0.5 * (values == label) for label in rule.values]
            else:
                values = self.encoding.warp(values, position)
                scales = [(values, known)]
                if known.min() > 0 and known.max() > _LONG_TAIL * np.median(known):
                    # Its many small values are told apart only by something like a logarithm.
                    scales.append(
                        (np.arcsinh(values / known.min()), np.arcsinh(known / known.min()))
                    )
                columns += [(x - usual.mean()) / usual.std(ddof=1) for x, usual in scales]
            features += [k] * (len(columns) - len(features))
        return Coordinates(np.column_stack(columns), np.array(features))

    def _by_subgroup(
        self, points: Matrix
    ) -> Iterator[tuple[SubgroupFit, Array, Coordinates, Prediction]]:
        """Leaving out single rows cannot show a trend that swings between the levels of a design,
        or in a gap. Its own error does, and there a gentle trend serves if it is surer."""
        known = self.data[:, self.given]
        inside = ((known.min(axis=0) <= points) & (points <= known.max(axis=0))).all(axis=1)
        for key, places in self._by_key(points).items():
            subgroup, x = self._subgroup(key), self._coordinates(points[places])
            found = subgroup.at(x)
            swings = inside[places] & (found.error > _SWINGS * found.scale).any(axis=1)
            rivals = []
            if swings.any():
                gentle = self._subgroup(key, gentle=True)
                smooth = gentle.at(x)
                ratios = np.log((smooth.scale + 1e-300) / (found.scale + 1e-300))
                swings &= ratios.mean(axis=1) < np.log(_SURER)
                rivals.append((gentle, smooth, swings))
            for own, prediction, served in [*rivals, (subgroup, found, ~swings)]:
                if served.any():
                    some = Prediction(*(values[served] for values in prediction))
                    yield own, places[served], x.of(served, x.features), some

    def _by_key(self, points: Matrix) -> dict[Key, Array]:
        rules, asked = [self.rules.columns[k] for k in self.given], defaultdict(list)
        levels = [rule.values if rule.kind in DISCRETE else () for rule in rules]
        for place, point in enumerate(points.tolist()):
            asked[tuple((k, x) for k, x in enumerate(point) if x in levels[k])].append(place)
        groups: dict[Key, list[int]] = defaultdict(list)
        for key, places in asked.items():
            least = _ENOUGH_ROWS if len(key) == len(rules) else _ENOUGH_FOR_A_TREND
            groups[key if len(self._rows(key)) >= least else ()] += places
        return {key: np.sort(places) for key, places in groups.items()}

    def _rows(self, key: Key) -> Array:
        chosen = self.data[:, [self.given[k] for k, _ in key]] == [value for _, value in key]
        return np.flatnonzero(chosen.all(axis=1))

    @cached_property
    def _pooled(self) -> Trend:
        return fit_trend(self._x, self._y.values)

    def _subgroup(self, key: Key, *, gentle: bool = False) -> SubgroupFit:
        if (key, gentle) not in self._subgroups:
            rows, rest = self._rows(key), np.setdiff1d(self._x.features, [k for k, _ in key])
            x = self._x.of(rows, rest)
            y = self._y._replace(values=self._y.values[rows], pinned=self._y.pinned[rows])
            own = fit_trend(x, y.values, gentle=gentle) if key or gentle else self._pooled
            rival = self._pooled if key and len(rest) and not gentle else None
            self._subgroups[key, gentle] = predictor.fit_subgroup(rows, x, y, rival, own)
        return self._subgroups[key, gentle]


# A Model never changes, so a loop over given values fits its trends once. Each holds its Model.
conditional_model = lru_cache(maxsize=4)(ConditionalModel)


def _rules(model: Model, used: Array, data: Matrix, tolerance: float) -> Rules:
    """Those of the `used` features. Unless `rules` was given, they are found here: a prediction
    of a positive quantity should not be negative, whatever the chains of `sample` do."""
    own, names = rules_of(model), tuple(model.columns[k] for k in used)
    columns = observed_rules(model.data, own, used)
    if not model.options.get("rules"):  # values below 1 are too weak a sign of a fraction
        stated = [column_rules(model)[k].high for k in used]
        pairs = zip(columns, stated, strict=True)
        columns = tuple(x if x.high != 1 or 1 in x.values else x._replace(high=y) for x, y in pairs)
    kept = [pair for pair in (own.ordering if own else ()) if np.isin(pair, used).all()]
    ordering = tuple((a, b) for a, b in np.searchsorted(used, kept).tolist())
    return with_relations(Rules(columns, ordering, (), {}), data, names, tolerance)
