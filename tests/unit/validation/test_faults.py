"""`validate` finds fault with rows that break what the data keep, and none with true ones."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

import plom_dist as plom
from plom_dist.chains.geometry import Geometry
from plom_dist.generators.base import Generator
from plom_dist.generators.learned import Learned, Setting
from plom_dist.model import with_generator
from plom_dist.validation.scores import Judge
from tests.simulators import borehole, table

SNAP = plom.read_table(Path(__file__).parents[2] / "data/cases/snap.csv")


def blurred(data):
    """As `learn` chose in release 1.1.0: short chains of every column, rescaled."""
    chosen = Learned(
        Setting((), None, 3), plom.Dynamics(), 0, (Setting((), None, 3),) * 5, False, {}
    )
    return chosen.given_to(plom.fit(data, rules="auto"))


@dataclass(frozen=True, eq=False)
class TrueRows(Geometry):
    noise: float

    def rows(self, states, features=slice(None)):
        rows = table("borehole", states[..., 0].size, 99).to_numpy(copy=True)
        rows[:, -1] += self.noise * np.random.default_rng(98).normal(size=len(rows))
        return rows.reshape(*states.shape[:2], -1)


@dataclass(frozen=True)
class TrueLaw(Generator):
    noise: float

    def geometry(self, model, plain):
        return TrueRows.extending(plain, self.noise)


def test_a_broken_relation_is_measured_as_the_simulator_would(tmp_path):
    model = blurred(data := table("borehole", 120, 0))
    scores = plom.validate(model)
    assert (
        scores.attrs["verdict"] == "flawed" and "miss the trend of 'y'" in scores.attrs["summary"]
    )
    rows = plom.sample(model, realizations=30, seed=0).compute().reshape(-1, 9)
    truth = np.sqrt(np.mean((rows[:, -1] - borehole(*rows.T[:-1])) ** 2)) / data.y.std()
    assert scores.trend_miss.values[0, -1] == pytest.approx(truth, rel=0.25)
    assert scores.trend_miss_held.values[-1] < 0.01 and scores.trend_miss[:, :-1].isnull().all()
    plom.write_report(scores, tmp_path / "check.html")
    assert "miss the trend of &#39;y&#39;" in (tmp_path / "check.html").read_text()


def test_a_filled_gap():
    scores = plom.validate(model := blurred(SNAP))
    tip = plom.sample(model, realizations=30, seed=0).compute()[..., -1]
    assert scores.attrs["verdict"] != "helps" and "fill a gap in 'tip'" in scores.attrs["summary"]
    assert scores.in_gaps.values[0, -1] == pytest.approx(np.mean(abs(tip) < 7.6), abs=0.05)
    assert scores.in_gaps.values[1, -1] == 0


@pytest.mark.parametrize("noise", [0, 5])
def test_the_true_law_has_no_fault(noise):
    data = table("borehole", 120, 0)
    data["y"] += noise * np.random.default_rng(1).normal(size=120)
    scores = plom.validate(with_generator(plom.fit(data, m=120), TrueLaw(noise)), steps=1, seed=0)
    assert scores.attrs["verdict"] == "helps" and not scores.attrs["faults"]
    assert abs(scores.auc.values[0] - 0.5) < 4 / np.sqrt(6 * 120)  # the error of an AUC of 0.5


def test_the_classifier_tells_a_shift_as_well_as_any_could():
    rng = np.random.default_rng(0)
    train, held, same = rng.normal(size=(3, 400, 1))
    judge, best = Judge(plom.fit(train), held), 0.921  # Φ(2 / √2)
    assert best - 0.08 < judge.auc(judge.points(same + 2), rng) < best + 0.04
