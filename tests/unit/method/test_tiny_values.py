"""Columns whose squares are too small for a float."""

import numpy as np
import pytest

import plom_dist as plom
from tests.oracle import curved_data

DATA = np.asarray(curved_data(37))


@pytest.mark.parametrize("scaling", ["minmax", "standard"])
def test_their_unit_does_not_matter(scaling):
    tiny, usual = (plom.fit(unit * DATA, scaling=scaling) for unit in (1e-200, 1))
    np.testing.assert_allclose(tiny.eta, usual.eta, atol=1e-9)


def test_unscaled_they_are_refused():
    with pytest.raises(plom.PlomError, match="too little for `scaling='none'`"):
        plom.fit(1e-200 * DATA, scaling="none")
