import numba
import numpy as np
import pytest
from scipy import stats

from plom_dist.chains import noise
from plom_dist.chains.compiled import JIT_OPTIONS
from plom_dist.chains.seeds import stream_seeds
from tests import oracle


@numba.njit(**JIT_OPTIONS)
def _draw(out, count, seed, stream, words):
    noise.open_stream(stream, seed, words)
    noise.draw_normals(stream, words, out, count)


def draw(count, chain=0, dtype=np.float64):
    out, words = np.empty(count + noise.SPARE, dtype), np.zeros(count + noise.SPARE, np.uint64)
    seed = stream_seeds(3, 0, 10, range(chain, chain + 1))[0]
    _draw(out, count, seed, np.zeros(4, np.uint64), words)
    return out[:count], words[:count]


def numpy_bits():
    return np.random.SFC64(np.random.SeedSequence(3, spawn_key=(0, 10, 0)))


def test_the_words_are_numpys():
    np.testing.assert_array_equal(draw(1000)[1], numpy_bits().random_raw(1000))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("count", [1, 2, 15, 32, 33, 200_000])
def test_the_normals_are_box_mullers_to_rounding(count, dtype):
    expected = oracle.normals(numpy_bits(), count + count % 2)
    radii = np.tile(np.hypot(*expected.reshape(2, -1)), 2)[:count]
    errors = np.abs(draw(count, dtype=dtype)[0] - expected[:count]) / radii
    # The oracle rounds an angle of up to 2 pi, which the kernel never forms.
    assert errors.max() < 3 * np.finfo(dtype).eps + 1e-15


def test_the_law_is_standard_normal_into_the_tails():
    values = draw(4_000_000)[0]
    assert stats.kstest(values[::8], "norm").pvalue > 1e-3
    for level in (1, 2, 3, 4):
        expected = len(values) * 2 * stats.norm.sf(level)
        assert (np.abs(values) > level).sum() == pytest.approx(expected, abs=4 * expected**0.5)


def test_pairs_and_chains_are_uncorrelated():
    halves = np.vstack([draw(200_000, chain)[0].reshape(2, -1) for chain in range(3)])
    correlations = np.corrcoef(np.vstack([halves, halves**2])) - np.eye(12)
    assert np.abs(correlations).max() < 4 / 100_000**0.5
