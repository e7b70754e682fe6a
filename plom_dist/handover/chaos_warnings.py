"""Where a polynomial chaos does not stand for the law."""

import numpy as np
import xarray as xr

from plom_dist.arrays import Matrix, std
from plom_dist.columns.rules import DISCRETE, some_names
from plom_dist.law.crowding import crowding_warnings
from plom_dist.law.describe import percent
from plom_dist.law.fitted import FittedLaw
from plom_dist.law.plan import plan_of
from plom_dist.law.plausible import best_columns
from plom_dist.law.table import Positions

_BAD = 0.05  # of a spread. A kink leaves 1% to 4%, and a jump or a sharp peak over 10%.
_FAR = 1 / 3  # of the law beyond the data, as for the answers
_FEWEST = 8  # points at a level. With fewer, its terms follow them and nothing else.
_POINTS, _APART = 2**12, 0.1  # which give a mean or a spread to a few hundredths; spreads


def chaos_warnings(
    law: FittedLaw, result: xr.Dataset, wanted: Positions, given: Positions, points: Matrix
) -> list[str]:
    """`points` are those of the `given` inputs that it was fitted to."""
    warnings = _misfits(law, result, given, points[:_POINTS]) + _rare_levels(law, given, points)
    return warnings + _tied_noise(law, result, wanted) + crowding_warnings(law)


def _misfits(law: FittedLaw, result: xr.Dataset, given: Positions, points: Matrix) -> list[str]:
    errors, warnings = result.error.to_series().sort_values(ascending=False), []
    if poor := [f"{name!r} ({percent(x)})" for name, x in errors.items() if x > _BAD]:
        warnings.append(
            "Polynomials fit these responses badly, as at a jump, a sharp peak or an input's long "
            f"tail. They miss the trends by this share of the spread: {some_names(poor)}. So the "
            "variance, a tail or a single value may be far off. For those, use estimate or export."
        )
    if (share := law.beyond(given, points).mean()) > _FAR:
        warnings.append(
            f"{share:.0%} of the inputs' law lies beyond the data. The trends are extrapolated "
            "there, and the expansion follows them."
        )
    return warnings


def _rare_levels(law: FittedLaw, given: Positions, points: Matrix) -> list[str]:
    declared, rare = law.declared.by_column, []
    for k, values in zip(given, points.T, strict=True):
        rule, own = law.rules[k], declared.get(k)
        if rule.kind in DISCRETE and not law.prior:  # a calibration rules levels out
            rare += [
                f"{law.names[k]} = {level!r}"
                for code, level in zip(rule.values, rule.levels, strict=True)
                if (values == code).sum() < _FEWEST
                and not (own and own.allows(np.array(code)) == 0)
            ]
    return [
        f"These levels are too rare for the expansion to show them: {some_names(rare)}. If they "
        "move a response much, its variance and indices are wrong. Use estimate or export."
    ] * bool(rare)


def _tied_noise(law: FittedLaw, result: xr.Dataset, wanted: Positions) -> list[str]:
    """A calibration may hold a response by its noise too, which no germ of its own can."""
    if not law.measured:
        return []
    columns = best_columns(plan_of(law, (), wanted, seed=0), _POINTS, wanted)
    apart = []
    for k, mean, spread in zip(
        wanted, result["mean"].values, result.variance.values**0.5, strict=True
    ):
        true = columns[k].mean(), std(columns[k])
        if k in law.measured and max(abs(mean - true[0]), abs(spread - true[1])) > _APART * spread:
            apart.append(
                f"{law.names[k]!r} ({mean:.4g} ± {spread:.2g}, for {true[0]:.4g} ± {true[1]:.2g})"
            )
    return [
        "The expansion is that of a new run at the calibrated inputs, with fresh noise. So it "
        f"lacks the mean and the spread that the calibration gave: {some_names(apart)}."
    ] * bool(apart)
