"""The runs that the tests repeat in many ways, and what each must give."""

from functools import cache

import numpy as np
import zarr

import plom_dist as plom

ORDERS = (5, 10, 200)
CHAINS = 96
REALIZATIONS = 60  # six chunks of a store, the last one short
_STUDY = ("study", "--example", "--m", "5,10,200", "--seed", "7")
STUDY = (*_STUDY, "--realizations", str(CHAINS), "--out", "run.zarr")
TARGET_STUDY = (*_STUDY, "--target-error", "0.003", "--out", "run.zarr")
SWEPT = {"realizations": 4, "stationary": True, "stationary_chains": 48, "sweeps": 20}
SWEPT_STUDY = (
    *(*_STUDY, "--realizations", "4", "--out", "run.zarr"),
    *("--stationary", "--stationary-chains", "48", "--sweeps", "20"),
)
COUPLED = {"coupled": True, "effective_realizations": 400, "steps": 3, "sizes": 20, "subsets": 2}
COUPLED_ORDERS = (10, 12, 13, 14, 15)
COUPLED_STUDY = (
    *("study", "--example", "--m", "10,12-15", "--seed", "7", "--out", "run.zarr", "--steps", "3"),
    *("--coupled", "--effective-realizations", "400", "--sizes", "20", "--subsets", "2"),
)
SAMPLE = (
    *("sample", "--example", "--seed", "7"),
    *("--realizations", str(REALIZATIONS), "--out", "run.zarr"),
)


@cache
def example_model():
    return plom.fit(plom.example_data())


@cache
def unbroken_study(m=ORDERS, seed=7, **size):
    return plom.study(example_model(), m=m, seed=seed, workers=1, **size)


@cache
def unbroken_samples():
    lazy = plom.sample(example_model(), realizations=REALIZATIONS, seed=7)
    return lazy.compute(scheduler="synchronous")


def assert_same_curve(curve, expected):
    np.testing.assert_array_equal(curve.m, expected.m)
    np.testing.assert_array_equal(curve.realizations, expected.realizations)
    np.testing.assert_allclose(curve.d2, expected.d2, rtol=1e-12)
    np.testing.assert_allclose(curve.stderr, expected.stderr, rtol=1e-9)


def assert_unbroken(command, folder):
    """The store of one of the commands holds what one thread gives in one go."""
    found = plom.load(folder / "run.zarr")
    if command == SAMPLE:
        assert np.array_equal(found.samples.values, unbroken_samples())
    elif command == COUPLED_STUDY:
        expected = unbroken_study(COUPLED_ORDERS, **COUPLED)
        assert_same_curve(found, expected)
        np.testing.assert_allclose(found.d2_by_subset, expected.d2_by_subset, rtol=1e-12)
    elif command == SWEPT_STUDY:
        assert found.log_mass.equals(unbroken_study(**SWEPT).log_mass)
        assert found.d2_stationary.equals(unbroken_study(**SWEPT).d2_stationary)
    else:
        size = {STUDY: {"realizations": CHAINS}, TARGET_STUDY: {"target_error": 0.003}}[command]
        assert_same_curve(found, unbroken_study(**size))


def committed_chains(folder):
    """The (m, chain) pairs that a study's store holds."""
    counts = plom.load(folder / "run.zarr").realizations.isel(steps=0).to_series()
    return {(m, chain) for m, count in counts.items() for chain in range(int(count))}


def has_committed(folder):
    """Whether a running study has committed any chains. Cheap enough to ask again and again."""
    store = folder / "run.zarr"
    return store.exists() and zarr.open_array(store / "realizations", mode="r")[...].any()


def contents(folder):
    """Every name under `folder`, with the bytes of each file."""
    return {
        str(path.relative_to(folder)): path.is_file() and path.read_bytes()
        for path in folder.rglob("*")
    }
