"""Whether the rows that are left out as incomplete are like the rest."""

from collections.abc import Collection, Sequence

import numpy as np

from plom_dist.tables.names import quote

_FALSE_ALARMS = 0.01  # the share of tables with gaps at random that may get the warning
_MOST_SHOWN = 4


def _chance(dropped: np.ndarray, kept: np.ndarray) -> float:
    """Of so wide a gap between the distribution functions of two samples of one law.

    This is Kolmogorov and Smirnov's test by its asymptotic bound, which is quick enough for a
    table of very many columns, and errs on the safe side where values are tied.
    """
    n, m, both = len(dropped), len(kept), np.concatenate([dropped, kept])
    if not n:
        return 1.0
    below = [np.searchsorted(np.sort(x), both, "right") / len(x) for x in (dropped, kept)]
    return 2 * float(np.exp(-2 * np.abs(below[0] - below[1]).max() ** 2 * n * m / (n + m)))


def how_they_differ(
    values: np.ndarray, incomplete: np.ndarray, names: Sequence[str], categories: Collection[str]
) -> str:
    """A sentence on the columns in which the `incomplete` rows differ, or "" if in none."""
    found = []
    for name, column in zip(names, values.T, strict=True):
        dropped, kept = column[incomplete & np.isfinite(column)], column[~incomplete]
        if (chance := _chance(dropped, kept)) * len(names) < _FALSE_ALARMS:
            medians = f" (median {np.median(dropped):.3g}, against {np.median(kept):.3g})"
            telling = name not in categories and np.median(dropped) != np.median(kept)
            found.append((chance, quote(name) + (medians if telling else "")))
    if not found:
        return ""
    shown = ", ".join(text for _, text in sorted(found)[:_MOST_SHOWN])
    more = f" and {len(found) - _MOST_SHOWN:,} more" if len(found) > _MOST_SHOWN else ""
    return (
        f" These rows differ from the rest in {shown}{more}. So what is learned describes the "
        "complete rows alone, and has too few like those that were dropped."
    )
