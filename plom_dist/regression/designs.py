"""What the places of the rows say of how to hold them out: repeated runs, and few levels."""

import numpy as np
from scipy.spatial import KDTree

from plom_dist.arrays import Array, Matrix
from plom_dist.columns.relations import distinct_values

# Of the spacing that so many rows would have if they filled the space. A row that near to another
# would predict it, and so say nothing of new designs.
_REPEAT = 0.02
FEWEST_DESIGNS = 5  # of which one can be held out and still leave a trend
_FEW_LEVELS = 6


def designs_of(x: Matrix) -> Array:
    """Numbers the rows from 0, alike where they are repeats of one design, or all but that."""
    count, width = x.shape
    designs = np.arange(count)
    if width:
        pairs = KDTree(x).query_pairs(_REPEAT * 2 * count ** (-1 / width), output_type="ndarray")
        np.minimum.at(designs, pairs[:, 1], pairs[:, 0])
    designs = np.unique(designs, return_inverse=True)[1]
    return designs if designs.max() + 1 >= FEWEST_DESIGNS else np.arange(count)


def has_levels(x: Matrix) -> Array:
    """The inputs with so few values that no held-out row tells what lies between them."""
    return distinct_values(x) <= _FEW_LEVELS


def is_factorial(x: Matrix) -> bool:
    """Whether most inputs have few levels. Two are passed over, since they may stand for labels."""
    numbers = distinct_values(x) > 2
    return bool(2 * (has_levels(x) & numbers).sum() > numbers.sum())
