"""Workers compile the kernel at once, into one cache or with none."""

import numpy as np

from tests.integration.clusters.support.processes import COMMAND
from tests.integration.clusters.support.runs import unbroken_samples

FROM_CACHE, TO_CACHE = "[cache] data loaded", "[cache] data saved"


def sampler(run, name, precision, env):
    command = ("sample", "--example", "--seed", 7, "--realizations", 2, "--out", f"{name}.npy")
    env = {"NUMBA_DEBUG_CACHE": "1", **env}
    return run.start(*COMMAND, *command, "--precision", precision, env=env)


def test_processes_compile_at_once_into_one_cache(run, tmp_path):
    env = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    first = {"a": "single", "b": "single", "c": "double"}
    compilers = [sampler(run, name, precision, env) for name, precision in first.items()]
    assert sum(TO_CACHE in process.succeeds().stdout for process in compilers) >= 2
    later = {"d": "single", "e": "double"}
    for process in [sampler(run, name, precision, env) for name, precision in later.items()]:
        assert FROM_CACHE in process.succeeds().stdout
        assert TO_CACHE not in process.stdout

    found = {name: np.load(tmp_path / f"{name}.npy").ravel() for name in first | later}
    for name in "abd":
        assert np.array_equal(found[name], unbroken_samples()[:2].ravel())
    assert np.array_equal(found["c"], found["e"])
    assert not np.array_equal(found["c"], found["a"])


def test_no_cache_can_be_written(run, tmp_path, package_copy):
    # Root ignores permissions, but nobody can make a folder where a file is.
    obstacle = package_copy / "plom_dist" / "chains" / "__pycache__"
    obstacle.touch()
    env = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(obstacle))
    process = sampler(run, "a", "single", env | {"PYTHONPATH": str(package_copy)}).succeeds()
    assert "[cache]" not in process.stdout
    assert np.array_equal(np.load(tmp_path / "a.npy").ravel(), unbroken_samples()[:2].ravel())
