"""A Model with all that can be declared is stored, and answers alike on every back end."""

import json
import sys

import numpy as np
import pandas as pd
import pytest

import plom_dist as plom
from tests.declared_table import LAWS, everything
from tests.integration.clusters.support.processes import mpich
from tests.integration.clusters.support.realize import local_cluster

pytestmark = pytest.mark.filterwarnings("ignore::plom_dist.PlomWarning")
RISKS = ["P(max(u_*) > 4.1)", "mean(purity)"]
MEASURED = pd.DataFrame({"u_2": [2.5, 2.52], "u_9": [1.0, 1.02]})
COMMANDS = {
    "estimate": ["--of", RISKS[0], "--of", RISKS[1]],
    "optimize": ["--minimize", "a", "--maximize", "purity", "--over", "a,b", "--count", "4"],
    "calibrate": ["--observed", "measured.csv", "--error", "0.02", "--repeated"],
}
COMMANDS["optimize"] += ["--given", "stages=1", "--given", "load=1", "--given", "gust=1"]


def answers(model, **place):
    asked = {"minimize": "a", "maximize": "purity", "given": {"stages": 1, "load": 1, "gust": 1}}
    found = [
        plom.estimate(model, of=RISKS, **place),
        plom.optimize(model, **asked, over="a,b", count=4, **place),
        plom.calibrate(model, observed=MEASURED, error=0.02, repeated=True, **place),
    ]
    return dict(zip(COMMANDS, map(plom.to_dict, found), strict=True))


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    """Of the Model as it was learned, and the folder that has its store."""
    folder = tmp_path_factory.mktemp("declared")
    (folder / "laws.toml").write_text(LAWS)
    plom.save(model := plom.learn(everything(), inputs=folder / "laws.toml"), folder / "model.zarr")
    found = answers(model, workers=1)
    assert 0 < found["estimate"]["estimates"][0]["value"] < 1e-3  # so it is a far tail
    return folder, found, plom.draw(model, count=200, seed=0, workers=1)


def test_on_a_dask_cluster(expected):
    folder, found, rows = expected
    with local_cluster():
        model = plom.load(folder / "model.zarr")
        assert answers(model) == found
        np.testing.assert_array_equal(plom.draw(model, count=200, seed=0), rows)


@pytest.mark.parametrize("name", COMMANDS)
def test_on_mpi_ranks(run, tmp_path, expected, name):
    MEASURED.to_csv(tmp_path / "measured.csv", index=False)
    flags = (name, str(expected[0] / "model.zarr"), *COMMANDS[name], "--json")
    done = run.start(*mpich(3), sys.executable, "-m", "plom_dist", *flags).succeeds()
    found, own = json.loads(done.stdout), dict(expected[1][name])
    assert len(found.pop("warnings")) >= len(own.pop("warnings"))  # it repeats the Model's too
    assert found == own
