"""A new answer takes one short file: the law gives it its rows, and its kind shows it."""

import pickle

import numpy as np
import pandas as pd

import plom_dist as plom
from plom_dist.answers.common import finished, start
from plom_dist.answers.interval import Interval
from plom_dist.generators.base import law_of
from plom_dist.law.plan import plan_of
from plom_dist.law.plausible import PLAUSIBLE, PlausibleModel
from plom_dist.parallel.tasks import Tasks
from plom_dist.runs.origin import ResultKind


def correlation(model, *, of, seed=None, workers=None):
    seed, pair = start(model, seed, workers), [model.columns.index(name) for name in of]
    plan = plan_of(law_of(model), (), pair, seed=seed)
    with Tasks((plan, pair), label="Correlating", workers=workers, progress=False) as tasks:
        best, *others = tasks.map(_in_one_model, [0, *PLAUSIBLE], plan.seconds(1024))
    low, high = Interval.of(best, np.subtract(others, best)).interval()
    result = pd.DataFrame({"value": [best], "low": low, "high": high})
    return finished(result, CORRELATION, model, list(plan.warnings), seed=seed)


def _in_one_model(shared, number):
    plan, pair = shared
    model = PlausibleModel(plan, number)
    columns = model.columns(model.draws(plan.points(1024)), np.empty((1, 0)), pair)
    return np.corrcoef([columns[k] for k in pair])[0, 1]


def _lines(result):
    return [f"The correlation is {result.value[0]:.1f}."]


def _object(result):
    return result.iloc[0].to_dict()


CORRELATION = ResultKind("correlation", _lines, _object)


def test_it_answers_and_is_shown_and_saved(tmp_path):
    data = pd.DataFrame(np.random.default_rng(0).uniform(-1, 1, (200, 2)), columns=[*"ab"])
    found = correlation(plom.fit(data.assign(y=data.a + data.b**3)), of=["a", "y"])
    truth = np.sqrt((1 / 3) / (1 / 3 + 1 / 7))
    assert abs(found.value[0] - truth) < found.high[0] - found.low[0] < 0.15
    assert plom.summarize(pickle.loads(pickle.dumps(found))) == "The correlation is 0.8."
    assert plom.to_dict(found)["high"] == found.high[0]
    plom.save(found, tmp_path / "answer.csv")
    assert pd.read_csv(tmp_path / "answer.csv").columns.tolist() == ["value", "low", "high"]
