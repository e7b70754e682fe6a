"""A learned Model in a store: its trends are read and not fitted, and no other passes for it."""

import re
import shutil
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import plom_dist as plom
from plom_dist.generators.base import generator_of
from plom_dist.model import with_generator
from plom_dist.regression.process import GaussianProcess

RNG = np.random.default_rng(0)
DATA = pd.DataFrame(RNG.random((50, 3)), columns=[*"abc"])
DATA["y"] = DATA.a + np.sin(2 * DATA.b) + 0.3 * DATA.c + 0.01 * RNG.standard_normal(50)


def learned(data=DATA, **options):
    with warnings.catch_warnings(action="ignore", category=plom.PlomWarning):
        return plom.learn(data, **{"steps": 3, "m": 50, "responses": "y", "groups": []} | options)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("stores") / "model.zarr"
    plom.save(model := learned(), path)
    plom.sample(model, realizations=1, seed=0, out=path.with_name("rows.zarr"))
    return model, path


def test_its_rows_and_predictions_need_no_fit(saved, monkeypatch):
    model, path = saved
    rows, predicted = plom.draw(model, count=99, seed=0), plom.predict(model, given=DATA[[*"abc"]])
    monkeypatch.setattr(GaussianProcess, "fit", None)
    monkeypatch.setattr(GaussianProcess, "tune", None)
    assert plom.draw(plom.load(path), count=99, seed=0).equals(rows)
    assert plom.predict(plom.load(path), given=DATA[[*"abc"]]).equals(predicted)


@pytest.mark.parametrize("name", ["zarr.json", "trends/c.0", "trend_layout/c.0"])
def test_a_flipped_bit_is_an_error_or_changes_nothing(saved, tmp_path, name):
    model, path = saved
    file, refused = shutil.copytree(path, tmp_path / "model.zarr") / name, 0
    whole, rows = file.read_bytes(), plom.draw(model, count=9, seed=0)
    places = range(len(whole))
    if name == "zarr.json":
        span = range(whole.index(b'"structure"'), whole.index(b'"regressors"'))
        places = [x.start() for x in re.finditer(rb"\w", whole) if x.start() in span]
    for place in np.random.default_rng(0).choice(places, 19, replace=False):
        file.write_bytes(whole[:place] + bytes([whole[place] ^ 1]) + whole[place + 1 :])
        try:
            loaded = plom.load(file.parents[name.count("/")])
        except plom.PlomError as error:
            refused += bool(re.search("damaged|not a plom-dist store", str(error)))
        else:  # such as the 17th digit of a number
            assert plom.draw(loaded, count=9, seed=0).equals(rows)
    assert refused >= 16


@pytest.mark.parametrize(
    ("options", "words", "same_rows"),
    [
        ({"responses": "a"}, r"responses is \[\('y',\)\] there and \[\('a',\)\] here", False),
        ({"groups": ["a", "b"]}, "the list of groups", False),
        ({"groups": None}, "groups", False),
        ({"dynamics": plom.Dynamics(f0=3)}, "f0 is 4", False),
        ({"kappa": 2}, "kappa is 1 there and 2 here", True),
    ],
)
@pytest.mark.slow
def test_another_model_is_refused_or_replaces_it(saved, tmp_path, options, words, same_rows):
    other, folder = learned(**options), shutil.copytree(saved[1].parent, tmp_path / "stores")
    with pytest.raises(plom.PlomError, match=words):
        plom.save(other, folder / "model.zarr")
    plom.save(other, folder / "model.zarr", overwrite=True)
    assert plom.to_dict(plom.load(folder / "model.zarr")) == plom.to_dict(other)
    if not same_rows:
        with pytest.raises(plom.PlomError, match=words):
            plom.sample(other, realizations=2, out=folder / "rows.zarr")


def test_other_folds_are_another_model_also_if_they_choose_alike(saved):
    model, path = saved
    with pytest.raises(plom.PlomError, match="the seed of the folds is 0 there and 1 here"):
        plom.save(with_generator(model, replace(generator_of(model), seed=1)), path)


def test_a_table_of_other_types_is_another_model(tmp_path):
    whole = (100 * DATA).round()
    plom.save(plom.fit(whole, rules="auto"), tmp_path / "model.zarr")
    plom.save(plom.fit(whole.astype(int), rules="auto"), tmp_path / "model.zarr", overwrite=True)
    assert (
        plom.draw(plom.load(tmp_path / "model.zarr"), count=500, constrain=True, seed=0).a.dtype
        == int
    )
