"""How well the given columns predict the user's own rows, when those are held out."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from plom_dist.arrays import Array, Vector, one_blas_thread, slabs, some_of, spreads
from plom_dist.columns.relations import row_groups
from plom_dist.columns.rules import some_names
from plom_dist.conditioning.given_law import GivenLaw, is_rare, sharing_rows
from plom_dist.law.fitted import FittedLaw
from plom_dist.law.table import Positions
from plom_dist.model import encoding_of

BAND = (0.05, 0.95)  # the 90% band, whose tails a few hundred rows can check
_FOLDS, _FITTED_ROWS = 5, 2000  # each fit keeps 80% of the rows, of so many at most
_CHECKED_ROWS, _DRAWS = 100, 128  # of each fold: a coverage is then known to about 1%
_EXACT_ENOUGH = 1e-3  # a miss too small for a band to matter
_USELESS, _LEAST_COVERED, _MOST_COVERED = 0.9, 0.85, 0.95  # of the spread; and 90% ± 5%


class HeldOut(NamedTuple):
    """By column of the Model. NaN for one that is constant, or was not asked for."""

    errors: Vector  # of the mean, over the column's spread, on the scale that is learned
    coverage: Vector  # the share of the rows in their 90% band
    n_rows: int

    def of(self, columns: Array) -> dict[str, Array]:
        return {"loo_error": self.errors[columns], "loo_coverage": self.coverage[columns]}

    def warnings(self, law: FittedLaw, *, named: bool | None) -> list[str]:
        """`named` says whether the user chose the columns, and is None where rows are asked for."""
        errors, coverage, count = self
        # Three standard errors, since the rows of a fold share the error of its trend.
        chance, wanted = 3 * np.sqrt(0.9 * 0.1 / count), errors > _EXACT_ENOUGH
        # A band that ends on a level holds more than 90%.
        smooth = np.array([not rule.values for rule in law.rules])
        off = (coverage < _LEAST_COVERED - chance) | (smooth & (coverage > _MOST_COVERED + chance))

        def listed(which: Array, figures: Vector) -> str:
            return some_names(
                [f"{law.names[k]!r} ({figures[k]:.0%})" for k in np.flatnonzero(which)]
            )

        warnings, poor = [], errors > _USELESS
        if poor.any() and named is not None and (named or (poor == wanted).all()):
            warnings.append(
                "The given features tell little about these. Predicting each row from the others "
                f"misses by this share of their whole spread: {listed(poor, errors)}."
            )
        if (off & wanted).any():
            warnings.append(
                "The quantiles are not to be trusted. Predicted from the others, these shares of "
                f"your rows fall in their 90% band: {listed(off & wanted, coverage)}."
            )
        return warnings


@lru_cache(maxsize=16)
def held_out(law: FittedLaw, given: Positions, wanted: Positions) -> HeldOut:
    """Trends are fitted anew without each fold, with the settings of the whole table."""
    data, asked = law.model.data, np.setdiff1d(wanted, given).astype(int)
    if not {*law.declared.columns} <= {*given}:  # the table's rows are no sample of such a law
        return HeldOut(unknown := np.full(len(law.names), np.nan), unknown, len(data))
    GivenLaw.of(law, given, asked, 0)  # which tunes those
    groups, encoding, misses, covered = row_groups(data), encoding_of(law.model), [], []
    folds = np.random.default_rng(0).permutation(groups.max() + 1)[groups] % _FOLDS
    used = np.isin(np.arange(len(data)), some_of(len(data), _FITTED_ROWS))
    rare = is_rare(sharing_rows(law, given, data[:, given]))  # which gets a warning of its own
    checked = used if rare[used].all() else used & ~rare
    for fold in np.unique(folds[checked]):
        part = GivenLaw.of(law.of_rows(np.flatnonzero(used & (folds != fold))), given, asked, 0)
        rows, places = data[checked & (folds == fold)], np.searchsorted(part.columns, asked)
        rows, u = rows[some_of(len(rows), _CHECKED_ROWS)], part.best.plan.points(_DRAWS)
        for some in slabs(len(rows), 1 + 8000 // len(part.columns)):
            with one_blas_thread():
                drawn = part.made(u, rows[some][:, given]).rows[..., places]
            gaps = encoding.warp(rows[some, None][..., asked], asked) - encoding.warp(drawn, asked)
            misses.append(gaps.mean(axis=1))
            covered.append(((gaps >= 0).mean(1) >= BAND[0]) & ((gaps > 0).mean(1) <= BAND[1]))
    scores, errors = np.full((2, len(law.names)), np.nan), np.vstack(misses)
    errors /= spreads(encoding.warp(data[:, asked], asked), of_constant=np.nan)
    scores[:, asked] = np.sqrt(np.square(errors).mean(axis=0)), np.vstack(covered).mean(axis=0)
    return HeldOut(scores[0], scores[1], len(errors))
