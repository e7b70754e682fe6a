"""What an answer says of the runs that fail: their share, and how far they could move it.

The answer itself takes the trends' values for them, as if the solver had only given up.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from plom_dist.answers.interval import Interval
from plom_dist.answers.statements import Statement
from plom_dist.answers.summary import with_interval
from plom_dist.arrays import Vector
from plom_dist.law.describe import percent
from plom_dist.law.failure import FAILS
from plom_dist.law.fitted import FittedLaw

FAILING = Statement("the chance that a run fails", "chance", FAILS)
MEANING = (
    "Where runs fail, the answer takes the trends' values. The wider range holds whatever those "
    "runs would have given; for a mean or a spread, within the range of all other results."
)
_NEGLIGIBLE = 1e-3  # a share of runs, which a few hundred of them cannot tell from none
_MUCH_DOUBT = 3.0  # times the share: most of the wider range then comes from not knowing that


def failing(law: FittedLaw) -> list[Statement]:
    """The statement to ask besides the user's, if any run failed."""
    return [FAILING] * (law.failure is not None)


def with_failures(
    statement: Statement,
    figures: dict[str, float],
    values: Vector,
    share: Interval,
    chances: Vector,
    seen: Vector,
) -> dict[str, float]:
    """`values` and `chances` are at the same points. As many fail as the share's interval allows.

    `seen` are any results of the table's own, which a failed run might have had too.
    """
    count = min(len(values), len(chances))
    values, chances = values[:count], chances[:count]
    most = FAILING.in_units(share.interval()[1])
    ratios = np.random.default_rng(0).random(count) / chances.clip(1e-300)
    failed = np.argsort(ratios)[: int(np.ceil(most * count))]
    every = np.append(values, seen)
    ends = (-1.0, 1.0) if statement.kind == "P" else (every.min(), values.mean(), every.max())
    moved, usual = [], statement.of(values)
    for end in ends:
        changed = values.copy()
        changed[failed] = end
        moved.append(statement.of(changed))
    low, high = (
        figures["low"] + min(*moved, usual) - usual,
        figures["high"] + max(*moved, usual) - usual,
    )
    if statement.kind == "P":
        low = figures["low"] * min(moved) / usual if usual else 0.0
        high = min(high, 1.0)
    elif statement.kind == "quantile":
        low = -np.inf if most > statement.level else low
        high = np.inf if most > 1 - statement.level else high
    elif statement.kind == "std":
        low = max(low, 0.0)
    shares = {"failed_share": FAILING.in_units(share.value), "failed_high": most}
    return figures | shares | {"worst_low": float(low), "worst_high": float(high)}


def failed_share(row: Mapping[Any, Any]) -> str:
    """With the most that the rows allow, if that shows."""
    share, most = (
        percent(x) if x > _NEGLIGIBLE else f"under {percent(_NEGLIGIBLE)}"
        for x in (row["failed_share"], row["failed_high"])
    )
    return share + f" (up to {most})" * (most != share)


def worst_range(row: Mapping[Any, Any]) -> str:
    """The words after "anything"."""
    low, high = row["worst_low"], row["worst_high"]
    if np.isfinite([low, high]).all():
        return f"from {with_interval(row['value'], low, high)[1]}"
    if np.isfinite([low, high]).any():
        return f"from {low:.4g} up" if np.isfinite(low) else f"up to {high:.4g}"
    return "at all"


def failure_line(row: Mapping[Any, Any], subject: str = "it") -> str:
    """For a row of figures that has them."""
    moved = (row["worst_low"], row["worst_high"]) != (row["low"], row["high"])
    could = f" Depending on their results, {subject} may be anything {worst_range(row)}."
    if row["failed_high"] > max(_MUCH_DOUBT * row["failed_share"], _NEGLIGIBLE):
        could += " More runs near here would narrow that."
    return f"{failed_share(row)} of the runs fail.{could * moved}"
