"""How many original rows stand behind a point, and what to warn of."""

from dataclasses import replace

import numpy as np

from plom_dist.arrays import Array, Matrix, Vector, one_blas_thread, slabs, some_of, spreads
from plom_dist.columns.check import on_levels
from plom_dist.columns.enforce import RuleEnforcer
from plom_dist.columns.rules import DISCRETE
from plom_dist.conditioning.given import in_words, point_in_words, shown
from plom_dist.conditioning.given_law import GivenLaw, is_rare, law_for_given, sharing_rows
from plom_dist.conditioning.kernel import NearnessKernel
from plom_dist.errors import PlomError
from plom_dist.generators.base import generator_of
from plom_dist.law.fitted import FittedLaw
from plom_dist.law.plan import LAWS_LAPSE
from plom_dist.law.table import Positions
from plom_dist.model import Model, encoding_of, rules_of

FEW_SAMPLES = 10  # with fewer, a mean is unsure by over a third of the spread
_CHECKED_POINTS = 100  # of a grid, since each moves every row
_MANY_REPEATS = 0.1  # a smaller share changes an error by under 5%
_NOTABLE = 0.05  # standard deviations of a column, as the error of its trend
_MOSTLY = 0.85  # of the rows at a point: their mean is then a spread beyond a bound


def default_bandwidth(n_samples: int, n_given: int) -> float:
    """In standard deviations. It goes by the N originals, since learned points cluster on them."""
    return float(n_samples ** (-1 / (n_given + 4)))


def check_points(law: FittedLaw, given: Positions, points: Matrix) -> Matrix:
    """The points, where a value that misses a level only by rounding is that level."""
    points, warp = points.copy(), encoding_of(law.model).warp
    for k, values in zip(given, points.T, strict=True):
        rule, known = law.rules[k], law.model.data[:, k]
        values[:] = on_levels(values, rule) if rule.kind in DISCRETE else values
        # A calibration may leave no row with some label, and no trend reaches from one to another.
        for value in np.setdiff1d(values, known)[:1] if rule.kind == "category" else ():
            asked = in_words(law.names[k], shown(value, rule))
            raise PlomError(f"`given`: the calibrated rows hardly ever have {asked}.")
        if (np.abs(warp(values, k) - warp(known[0], k)) > 1e8 * spreads(warp(known, k))).any():
            raise PlomError("`given`: a value lies over 1e8 spreads from the data. Check its unit.")
    return points


def checked_support(
    model: Model, served: list[tuple[Array, GivenLaw]], points: Matrix, wanted: Array
) -> tuple[Vector, list[str]]:
    """The rows behind each point, and the warnings. A sure trend makes up for few neighbours."""
    law, given = law_for_given(model), served[0][1].best.plan.given
    kernel = NearnessKernel.of(
        law, given, points, default_bandwidth(len(law.originals), len(given))
    )
    sharing = sharing_rows(law, given, points)
    counts = replace(kernel, widths=np.where(sharing, 1e-6, 1) * kernel.widths).support(law)
    unsure, warnings = is_rare(sharing), []
    warnings += [LAWS_LAPSE] * any(LAWS_LAPSE in at.best.plan.warnings for _, at in served)
    for places, at in served:
        asked = [k for k in np.intersect1d(wanted, at.drafted).tolist() if k not in given]
        for some in (places[part] for part in slabs(len(places), 1 + 2000 // len(at.columns))):
            errors, held = _trend_doubts(law, at, points[some], asked)
            unsure[some] |= (errors > _NOTABLE).any(axis=0)
            warnings += [_held_at_a_bound(law, k) for k in np.compress(held, asked)[:3]]
            if at.inversion and (at.pilot(points[some]).missed.mean(axis=1) > _MOSTLY).any():
                warnings.append(_OFF_THE_TRENDS)
    outside = "the result there is extrapolated, and may be far more wrong than its error says"
    few = unsure & (counts < FEW_SAMPLES)
    return counts, [*support_warnings(model, given, points, counts, few, outside), *warnings]


_OFF_THE_TRENDS = (
    "At some point no inputs were found whose trends give the given responses, so the rows there "
    "do not obey the trends. Give fewer responses, or ask nearer to the data."
)


def _trend_doubts(
    law: FittedLaw, at: GivenLaw, points: Matrix, asked: list[int]
) -> tuple[Matrix, Array]:
    """The trends' errors in spreads, (columns, points); and whether a bound stops each anywhere."""
    errors, held = np.zeros((len(asked), len(points))), np.zeros(len(asked), bool)
    with one_blas_thread():
        draws, given = at.best.draws(at.best.plan.points(128), points), points[:, None]
        sure, unsure = (at.best.columns(draws, given, asked, unsure=x) for x in (False, True))
    for place, k in enumerate(asked):
        rule, known = law.rules[k], law.originals[:, k]
        standard = ((x[k] - known[0]) / spreads(known) for x in (sure, unsure))
        errors[place] = np.sqrt(np.ptp([x.clip(-1e6, 1e6).var(axis=-1) for x in standard], axis=0))
        stopped = np.isin(
            unsure[k].clip(rule.low, rule.high), np.setdiff1d([rule.low, rule.high], rule.values)
        )
        held[place] = (stopped.mean(axis=-1) > _MOSTLY).any() and np.ptp(known) > 0
    return errors, held


def _held_at_a_bound(law: FittedLaw, k: int) -> str:
    return (
        f"At some point {law.names[k]!r} would go beyond its bounds, {law.rules[k].low:g} to "
        f"{law.rules[k].high:g}, so it is held there. If they are wrong, give others in `bounds`."
    )


def _forbidden(model: Model, given: Array, points: Matrix) -> Array:
    encoding, rules = encoding_of(model), rules_of(model)
    forbidden = np.zeros(len(points), bool)
    if rules and encoding.enforcer and np.isin(given, encoding.enforcer.tied).sum() > 1:
        enforcer = RuleEnforcer.of(rules, model.data, model.eta, encoding.logarithms, given)
        some = some_of(len(points), _CHECKED_POINTS)
        forbidden[some] = [enforcer.forbids(given, point) for point in points[some]]
    return forbidden


def support_warnings(
    model: Model, given: Positions, points: Matrix, counts: Vector, few: Array, outside: str
) -> list[str]:
    """`outside` says what the estimate is beyond the data."""
    law = law_for_given(model)

    def places(mask: Array) -> str:
        first = point_in_words(law, given, points[mask.argmax()])
        return f"The point {first}" + (f" (and {mask.sum() - 1} more)" if mask.sum() > 1 else "")

    warnings, distinct, like_data = [], len(law.originals), generator_of(model).like_data
    if (beyond := law.beyond(given, points)).any():
        known = "calibrated rows" if generator_of(model).result_kind else "data"
        warnings.append(f"{places(beyond)} lies outside the {known}: {outside}.")
    if (forbidden := _forbidden(law.model, np.array(given), points) & ~beyond).any():
        warnings.append(
            f"{places(forbidden)} is impossible: by a relation or an ordering, another column "
            "would pass its bounds."
        )
    if few.any():
        warnings.append(
            f"{places(few)} rests on only a few of the original samples (about "
            f"{counts[few.argmax()]:.0f}). More realizations cannot mend that; more data can."
        )
    if distinct <= (1 - _MANY_REPEATS) * model.n_samples and like_data:
        warnings.append(
            f"Only {distinct:,} of the {model.n_samples:,} rows are distinct. Repeated rows add "
            "nothing, and count once towards the support."
        )
    return warnings
