import numba
import numpy as np
import pytest
from scipy import stats

from plom_dist.chains import noise
from plom_dist.chains.seeds import stream_seeds
from tests import oracle


@numba.njit(**noise.JIT_OPTIONS)
def _draw(seed, out):
    stream, words = np.zeros(4, np.uint64), np.zeros(max(len(out), 12), np.uint64)
    noise.open_stream(stream, seed, words)
    noise.draw_normals(stream, words, out)
    return words


def draw(count, chain=0, dtype=np.float64):
    out = np.empty(count, dtype)
    return out, _draw(stream_seeds(3, 0, 10, range(chain, chain + 1))[0], out)


def numpy_bits():
    return np.random.SFC64(np.random.SeedSequence(3, spawn_key=(0, 10, 0)))


def test_the_words_are_numpys():
    np.testing.assert_array_equal(draw(1000)[1], numpy_bits().random_raw(1000))


def test_the_normals_are_box_mullers_to_rounding():
    expected = oracle.normals(numpy_bits(), 200_000)
    np.testing.assert_allclose(draw(200_000)[0], expected, rtol=0, atol=1e-14)


def test_single_precision_is_the_same_stream_rounded():
    single, double = draw(1000, dtype=np.float32)[0], draw(1000)[0]
    np.testing.assert_array_equal(single, double.astype(np.float32))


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
