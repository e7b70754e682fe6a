"""Workers compile the kernel at once, into one cache or with none."""

import numpy as np

import plom_dist as plom
from tests.integration.clusters.support.processes import COMMAND

FROM_CACHE, TO_CACHE = "[cache] data loaded", "[cache] data saved"


def expected():
    model = plom.fit(plom.example_data())
    return plom.sample(model, m=100, realizations=2, seed=7).compute().ravel()


def sampler(run, name, precision, env):
    # A large m reaches the vectorised loops, which must round alike, compiled or loaded.
    options = ("--m", 100, "--seed", 7, "--realizations", 2, "--out", f"{name}.npy")
    command = ("sample", "--example", *options)
    env = {"NUMBA_DEBUG_CACHE": "1", **env}
    return run.start(*COMMAND, *command, "--precision", precision, env=env)


def test_processes_compile_at_once_into_one_cache(run, tmp_path):
    env = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    first = {"a": "single", "b": "single", "c": "double"}
    compilers = [sampler(run, name, precision, env) for name, precision in first.items()]
    assert sum(TO_CACHE in process.succeeds().stderr for process in compilers) >= 2
    later = {"d": "single", "e": "double"}
    for process in [sampler(run, name, precision, env) for name, precision in later.items()]:
        assert FROM_CACHE in process.succeeds().stderr
        assert TO_CACHE not in process.stderr

    found = {name: np.load(tmp_path / f"{name}.npy").ravel() for name in first | later}
    for name in "abd":
        assert np.array_equal(found[name], expected())
    assert np.array_equal(found["c"], found["e"])
    assert not np.array_equal(found["c"], found["a"])


def test_no_cache_can_be_written(run, tmp_path, package_copy):
    # Root ignores permissions, but nobody can make a folder where a file is.
    obstacle = package_copy / "plom_dist" / "chains" / "isde" / "__pycache__"
    obstacle.touch()
    env = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(obstacle))
    process = sampler(run, "a", "single", env | {"PYTHONPATH": str(package_copy)}).succeeds()
    assert "[cache]" not in process.stderr
    assert np.array_equal(np.load(tmp_path / "a.npy").ravel(), expected())
