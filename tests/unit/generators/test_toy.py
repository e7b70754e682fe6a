"""A new way to make rows takes one short file, and nothing else."""

from dataclasses import dataclass

import numpy as np
import pytest

import plom_dist as plom
from plom_dist.chains.geometry import Geometry
from plom_dist.generators.base import Generator
from plom_dist.model import with_generator


@dataclass(frozen=True, eq=False)
class StayingPut(Geometry):
    def whitened(self, states):
        return np.broadcast_to(self.eta, (*states.shape[:-2], *self.eta.shape))


class Copying(Generator):
    """Every realization is the data."""

    def usual_steps(self, model, dynamics):
        return 1

    def geometry(self, model, plain):
        return StayingPut.extending(plain)


def test_it_samples_draws_and_validates(small_model, tmp_path):
    model = with_generator(small_model, Copying())
    learned = plom.sample(model, realizations=3, seed=0).compute()
    np.testing.assert_allclose(learned, [model.data] * 3, atol=1e-12)
    with pytest.warns(plom.PlomWarning, match="exact copies"):
        rows = plom.draw(model, count=model.n_samples, seed=0)
    np.testing.assert_allclose(np.sort(rows, axis=0), np.sort(model.data, axis=0), atol=1e-12)
    scores = plom.validate(model, seed=0)
    assert scores.attrs["steps"] == 1 and scores.novelty[0] < 1e-9
    assert scores.mismatch.values[0] == pytest.approx(scores.mismatch.values[1], rel=1e-4)
    with pytest.raises(plom.PlomError, match="Copying cannot be saved"):
        plom.save(model, tmp_path / "toy.zarr")
