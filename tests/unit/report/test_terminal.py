"""What a reader sees first, in a terminal, a notebook or a figure."""

import pickle
import re
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import plom_dist as plom
from plom_dist import progress
from plom_dist.report import canvas
from plom_dist.report.text import table, with_error
from tests.allowed import allows


@pytest.fixture(scope="module")
def learned(small_model):
    return plom.learn(pd.DataFrame(small_model.data, columns=small_model.columns), m=37, steps=1)


@allows("keep only")
@pytest.mark.parametrize(
    ("make", "first"),
    [
        (lambda x: plom.study(x, m=[3, 4], seed=0), "After 30 steps, d² is least"),
        (lambda x: plom.compare(x, seed=0), "The learned rows keep"),
        (lambda x: plom.conditional(x, given={"t": 3.5}, seed=0), r" +column +t +mean"),
        (lambda x: plom.validate(x, m=37, steps=3, seed=0), "Learning"),
        (lambda x: plom.calibrate(x, mean={"wave": x.data[:, 1].mean()}), "The inferred"),
    ],
)
def test_a_summary_starts_with_the_answer_and_ends_with_the_settings(small_model, make, first):
    *answer, settings = plom.summarize(make(small_model)).split("\n\n")
    assert re.match(first, answer[0])
    assert "ŝ = " in settings and not re.search("ŝ = |f0 = ", "".join(answer))


def test_a_learned_model_shows_its_verdict_first(learned):
    verdict = learned.learned["summary"]
    assert plom.summarize(learned).startswith(verdict[:50])
    assert verdict[:20] in learned._repr_html_().split("</tr>")[0]


def test_a_result_prints_as_a_dataset(small_model):
    stats = plom.conditional(small_model, given={"t": [3, 4]}, seed=0)
    assert repr(stats).startswith("<xarray.Dataset>") and "NamedBy" not in stats._repr_html_()
    assert type(pickle.loads(pickle.dumps(stats))) is type(stats)


@pytest.mark.parametrize("names", [[f"u_{k}" for k in range(12)], list("abcdefghijkl")])
def test_a_calibration_shows_its_inputs_before_the_neighbours_of_a_measured_point(names):
    x = np.random.default_rng(0).uniform(1, 2, (60, 2))
    outputs = pd.DataFrame(x[:, :1] * x[:, 1:] ** np.linspace(1, 2, 12), columns=names)
    data = pd.DataFrame(x, columns=["push", "span"]).join(
        outputs if "u_0" in names else outputs.iloc[:, 4:7]
    )
    model = plom.calibrate(plom.fit(data), mean={names[5]: outputs.iloc[:, 5].quantile(0.6)})
    caption, _, *rows = plom.summarize(model).split("\n\n")[0].splitlines()
    assert "inferred inputs" in caption and {row.split()[0] for row in rows} == {"push", "span"}
    assert {x.get_xlabel() for x in plom.figures.calibration(model).axes[:2]} == {"push", "span"}


def test_one_table_writes_its_numbers_one_way():
    assert table(["a", "b"], [[23_690.4, with_error(29_313.0, 120.0)]])[1] == "  23690  29313 ± 120"


@pytest.mark.parametrize("logarithmic", [False, True])
@pytest.mark.parametrize("ends", [(1.1e-4, 1.9e-4), (1e-4, 9e-3), (-0.0014, 0.0014), (1e5, 9e5)])
def test_tick_labels_do_not_overprint(ends, logarithmic):
    def panel(axes):
        axes.plot(ends, ends)
        if logarithmic and ends[0] > 0:
            canvas.log_scale(axes, "x")

    (axes,) = (figure := canvas.compose([panel])).axes
    figure.draw_without_rendering()
    low, high = axes.get_xlim()
    shown = [x for x in axes.get_xticklabels() if low <= x.get_position()[0] <= high]
    boxes = [x.get_window_extent() for x in shown]
    assert len(boxes) > 1 and all(a.x1 < b.x0 for a, b in pairwise(boxes))


def test_progress_never_goes_back_under_one_label(capsys, monkeypatch):
    clock = iter([0, 100, 1000, 2000])
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=clock.__next__))
    meter = progress.Meter("Work", shown=True)
    for done in (3, 2, 5):
        meter.update(done, 5)
    lines = capsys.readouterr().err.splitlines()
    assert lines == ["Work: 60%", "Work, round 2: 40%", "Work, round 2: 100%, 0:00:00 left"]
