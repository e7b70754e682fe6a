"""The kernel's lists against NumPy's, with guards around what they write."""

import numba
import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

from plom_dist.chains.isde import lists
from plom_dist.chains.registers import LAYOUT
from plom_dist.chains.simd import DTYPES

both_precisions = pytest.mark.parametrize("dtype", DTYPES.values(), ids=DTYPES)


@numba.njit
def list_risen(heights, listed, lengths, growth, size):
    return lists.list_risen(heights, listed, lengths, growth, size)


@numba.njit
def note_heights(heights, scores, centres, slowness):
    lists.note_heights(heights, scores, centres, slowness)


@both_precisions
@settings(max_examples=60)
@given(
    size=st.integers(1, 400) | st.sampled_from([56, 57, 63, 64, 65, 128, 256]),
    growth=st.sampled_from([0, 3, 9, 20, np.nan]),
)
def test_the_centres_that_have_risen(dtype, size, growth):
    rng, room = np.random.default_rng(size), lists.room(size)
    heights, lengths = (rng.integers(*x, room).astype(dtype) for x in ((-20, 0), (1, 4)))
    risen, listed = heights + growth * lengths, np.full(room + 16, -1)
    count = list_risen(heights, listed, lengths, dtype.type(growth), size)
    np.testing.assert_array_equal(heights[:size], risen[:size])
    np.testing.assert_array_equal(listed[:count], np.flatnonzero(~(risen[:size] < 0)))
    assert (listed[room:] == -1).all()


@both_precisions
def test_a_height_is_the_highest_of_its_own_scores(dtype):
    rng, lanes = np.random.default_rng(0), LAYOUT.tile_bytes // dtype.itemsize
    centres = rng.permutation(2000)[: 120 * LAYOUT.rows]  # each lane is highest in each row
    scores = rng.normal(size=(len(centres), lanes)).astype(dtype)
    slowness, heights = rng.uniform(1, 2, lanes).astype(dtype), np.zeros(2000, dtype)
    expected = heights.copy()
    expected[centres] = (scores * slowness).max(axis=1)
    note_heights(heights, scores, centres, slowness)
    np.testing.assert_array_equal(heights, expected)
