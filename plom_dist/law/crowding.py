"""Runs that crowd at fixed values of some inputs, as those of a campaign with `given` do.

Held-out rows size every band and interval, and such runs are easy to predict from each other.
"""

import numpy as np

from plom_dist.arrays import Matrix
from plom_dist.law.fitted import FittedLaw
from plom_dist.law.table import Positions

_CROWD = 1 / 3  # of the runs: so many more than the law has there lower the usual error by a fifth
_SAME = 0.02  # of an input's range


def crowding_warnings(
    law: FittedLaw, given: Positions = (), points: Matrix | None = None
) -> list[str]:
    """Unless the question is about just those values."""
    law, elsewhere, crowd = law.prior or law, False, {}
    declared, rows = law.declared, law.originals
    smooth = {k for k, x in declared.by_column.items() if x.chances is None}
    for k in law.structure.inputs if declared.unlike_table else ():
        values, counts = np.unique(rows[:, k], return_counts=True)
        value, usual = values[counts.argmax()], 0.0 if k in smooth else 1.0
        if declared.sample is not None and k not in declared.columns:
            usual = float(np.mean(declared.sample[:, k] == value))
        if counts.max() / len(rows) - usual > _CROWD and not law.rules[k].labels:
            crowd[f"{law.names[k]} = {value:.5g}"] = counts.max()
            asked = points[:, given.index(k)] if k in given and points is not None else np.inf
            elsewhere |= bool(np.any(np.abs(asked - value) > _SAME * np.ptp(values)))
    if not elsewhere:
        return []
    count = min(crowd.values())
    return [
        f"{count:,} of the {len(rows):,} runs were made at {', '.join(crowd)}. Only the other "
        f"{len(rows) - count:,} tell of other values, so answers there may be far off, and "
        "intervals too narrow. Add runs that are spread out, as from a campaign without a goal."
    ]
