"""What the search finds in tables whose making is known."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

import plom_dist as plom
from plom_dist.law.search import Roles, find_structure, structure_of, table_of
from plom_dist.law.trials import Trials
from plom_dist.parallel.tasks import Tasks
from tests.allowed import allows
from tests.simulators import SIMULATORS, cantilever, resonance_table, table


def found(data, **options):
    structure = structure_of(plom.fit(data, rules="auto", **options), Roles())
    return [data.columns[x.columns[0]] for x in structure.trends], structure


def uniform(count, columns, seed=0):
    return pd.DataFrame(
        np.random.default_rng(seed).random((count, len(columns))), columns=[*columns]
    )


@pytest.mark.parametrize("name", SIMULATORS)
@pytest.mark.slow
def test_the_response_is_told_from_its_inputs_wherever_it_stands(name):
    data = table(name, 120, 0)
    assert found(data)[0] == found(data[data.columns[::-1]])[0] == ["y"]


def test_several_responses_and_one_that_is_a_difference():
    responses, structure = found(cantilever(120, 0))
    assert sorted(responses) == ["cost", "margin", "sag", "stress"]
    assert sorted(sum(structure.groups, ())) == list(range(7))


@allows("There are only")
def test_a_curve_is_one_response():
    _, structure = found(resonance_table(60, 0))
    assert [x.columns for x in structure.responses] == [tuple(range(3, 303))]


@pytest.mark.parametrize("count", [40, 200])
def test_noise_has_no_response_no_gap_and_no_wild_row(count):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(np.hstack([rng.lognormal(size=(count, 4)), rng.normal(size=(count, 4))]))
    responses, structure = found(data)
    assert (responses, structure.gaps, structure.outliers) == ([], (), ())
    assert structure.groups == (tuple(range(8)),)


def test_inputs_that_depend_without_a_correlation_stay_together():
    data = uniform(200, "abc")
    data["b"] = (data.b - 0.5) * abs(data.a - 0.5)
    groups = found(data.assign(y=np.exp(data.a + data.c) + 9 * data.b))[1].groups
    assert any({0, 1} <= set(group) for group in groups)


def test_wild_runs_are_set_aside_with_their_repeats():
    data = table("piston", 150, 0)
    data.loc[[5, 60, 99], "y"] += 6 * data.y.std() * np.array([1, -1, 1])
    responses, structure = found(pd.concat([data, data[5:6]], ignore_index=True))
    assert (responses, structure.outliers) == (["y"], (5, 60, 99, 150))
    assert structure.responses[0].form == "log"  # which the negative one had barred


@pytest.mark.parametrize("workers", [1, 3])
@pytest.mark.slow
def test_as_tasks_it_finds_the_same_although_outliers_void_what_ran_ahead(workers):
    data = uniform(80, "ab")
    data = data.assign(x=np.exp(data.a + data.b), y=np.sin(2 * data.a) + data.b, z=data.a * data.b)
    data.loc[[7, 40], "y"] += 3
    model, named = plom.fit(data, rules="auto"), Roles((2, 3, 4))
    with Tasks(table := table_of(model, named), label="", workers=workers, progress=False) as tasks:
        trials = Trials(table, partial(tasks.map, seconds=None), workers)
        structure = find_structure(model, named, trials)
    assert structure.outliers == (7, 40)
    assert structure == structure_of(model, named)
