import numpy as np
import pytest

import plom_dist as plom
from plom_dist import example


def test_it_has_the_papers_size():
    data = plom.example_data()
    model = plom.fit(data)
    assert (data.shape, model.nu, model.m, model.warnings) == ((200, 220), 9, 10, [])
    assert data.columns.str.startswith("deflection").sum() == 200


def test_samples_are_nested_seeded_and_can_fix_the_depth():
    small = plom.example_data(5)
    np.testing.assert_allclose(plom.example_data(50)[:5], small, rtol=1e-13)
    assert (plom.example_data(5, seed=1) != small).all(axis=None)
    fixed = plom.example_data(5, depth=0.2)
    assert (fixed.depth == 0.2).all() and (fixed.load_03 == small.load_03).all()
    assert (fixed.deflection_100 > small.deflection_100).all()


def test_the_deflection_solves_the_beam_equation():
    """Against the Green's function of a simply supported beam, and statics for the bearings."""
    modes, rigidity, bearings, span = np.array([9.0, 3.0, -2.0]), 9e3, (5e3, 8e3), example.SPAN
    s = (np.arange(20_000) + 0.5) / 20_000 * span
    forces = modes @ np.cos(np.pi * np.outer([0, 1, 2], s / span)) * span / len(s)
    x = example.DEFLECTION_STATIONS[:, None] * span
    near, far = np.minimum(x, s), span - np.maximum(x, s)
    green = near * far * (span**2 - near**2 - far**2) / (6 * rigidity * span)
    left, right = forces @ (1 - s / span) / bearings[0], forces @ (s / span) / bearings[1]
    expected = green @ forces + left + (right - left) * x[:, 0] / span
    found = example.beam_deflection(modes[None], np.array([rigidity]), np.array([bearings]))
    assert found[0] == pytest.approx(expected, rel=1e-6)
