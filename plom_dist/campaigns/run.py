"""`campaign`: design, simulate, learn, suggest, and again."""

import json
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from plom_dist import checks
from plom_dist.answers.common import finished, recorded
from plom_dist.answers.estimate import estimate
from plom_dist.answers.optimize import optimize
from plom_dist.answers.optimum import Optimum
from plom_dist.arrays import root_mean_square
from plom_dist.atomic import PathLike
from plom_dist.build_model import MAX_SAMPLES
from plom_dist.campaigns.design import design
from plom_dist.campaigns.records import opened
from plom_dist.campaigns.result import CAMPAIGN, Campaign, progress_line
from plom_dist.campaigns.simulate import Runner, failure_warnings, runs_of
from plom_dist.campaigns.suggest import check_goal, suggest
from plom_dist.chains.seeds import check_seed
from plom_dist.errors import PlomError, PlomWarning, log
from plom_dist.generators.base import law_of
from plom_dist.learning.declarations import without_table
from plom_dist.learning.inputs import CHOSEN, stated
from plom_dist.learning.run import learn
from plom_dist.model import Model
from plom_dist.tables.categories import mark_categories
from plom_dist.tables.counters import mark_features
from plom_dist.tables.missing import mark_checked
from plom_dist.tables.names import listing
from plom_dist.validation.trend_scores import trend_scores

_FEWEST, _FIRST, _AN_INPUT = 8, 20, 3  # first runs: at least, as a rule, and for each input


@recorded
def campaign(
    simulator: Any,
    *,
    inputs: Any,
    budget: int,
    batch: int = 10,
    first: int | None = None,
    width: float | str | None = None,
    table: Any = None,
    of: Any = None,
    minimize: Any = None,
    maximize: Any = None,
    over: Any = None,
    subject_to: str | Sequence[str] = (),
    bounds: Mapping[Any, Any] | None = None,
    given: Mapping[Any, Any] | None = None,
    function: Any = None,
    correlation: Any = None,
    limits: str | Sequence[str] | None = None,
    axes: Any = None,
    out: PathLike | None = None,
    folder: PathLike | None = None,
    template: PathLike | None = None,
    timeout: float | None = None,
    retry_failed: bool = False,
    isolate: bool = False,
    overwrite: bool = False,
    seed: int | None = None,
    workers: int | None = None,
    progress: bool = False,
) -> Campaign:
    """Run a simulator in batches, each chosen from all before it, until the answer is sure enough.

    With `out` or `folder`, the same call goes on after any stop, also with a larger `budget`.

    Parameters
    ----------
    simulator : callable, str or sequence of str
        As for `simulate`.
    inputs, correlation, limits, axes : optional
        As for `learn`. Without a `table`, every input needs a law.
    budget : int
        The new runs, at most.
    batch : int
        The runs that are chosen together, and may run at once.
    first : int, optional
        The runs of the first design. By default 20 or three for each input, but at most half of the
        budget; and none with a `table`.
    width : float or str, optional
        Stop once the interval was at most so wide twice in a row: in the answer's units, or as a
        share of its value, such as "10%".
    table : pandas.DataFrame or path, optional
        Runs that were made already, with their outputs.
    of, minimize, maximize, over, subject_to, bounds, given, function : optional
        The goal, as for `suggest`.
    out, folder, template, timeout, retry_failed, isolate, overwrite : optional
        As for `simulate`. `out` is written after each batch.
    seed : int, optional
        By default 0, so that the same call makes the same runs.
    workers : int, optional
        Local threads, instead of the Client or all cores.
    progress : bool
        Show a progress bar.

    Returns
    -------
    Campaign

    Examples
    --------
    >>> asked = {"inputs": {"a,b": "uniform(0, 1)"}, "of": "mean(y)", "budget": 16, "batch": 4}
    >>> plom.campaign(lambda x: {"y": x["a"] * x["b"]}, **asked).answer.value.round(2).tolist()
    [0.25]
    """
    budget, batch = (
        checks.count(x, y, most=MAX_SAMPLES) for x, y in ((budget, "budget"), (batch, "batch"))
    )
    seed, narrow = check_seed(seed or 0), _width_test(width, of)
    laws: dict[str, Any] = {"correlation": correlation, "limits": limits}
    start = None if table is None else runs_of(table, with_results=True)
    told = stated(inputs, correlation, limits, axes)
    names = (
        without_table(told)[0]
        if start is None
        else [start.columns[k] for k in told.laws(list(start))]
    )
    is_first_given, first = (
        first is not None,
        _first_runs(first, len(names), budget, start is not None),
    )
    goal: dict[str, Any] = {"of": of, "minimize": minimize, "maximize": maximize, "over": over}
    goal |= {"subject_to": subject_to or None, "bounds": bounds, "given": given or None}
    goal = {name: x for name, x in (goal | {"function": function or None}).items() if x is not None}
    place: dict[str, Any] = {"workers": workers, "progress": progress}
    how: dict[str, Any] = {"template": template, "timeout": timeout, "isolate": isolate}
    runner = Runner.of(simulator, names, **how, retry_failed=retry_failed, **place)
    answer_of = _answerer(goal, seed, place)

    with opened(folder, out, overwrite) as records:
        records.claim("campaign", _identity(names, start, seed))
        batches: list[Any] = records.notes.get("batches", [])
        if (more := first - sum(map(len, batches))) > 0 and (is_first_given or not batches):
            runs = design(inputs, count=more, **laws, seed=seed + len(batches))
            batches = [*batches, [x for x in _as_records(runs) if not any(x in y for y in batches)]]
        history = [
            x for x in records.notes.get("history", []) if records.notes.get("goal") == _words(goal)
        ]
        while True:
            records.note(batches=batches, history=history, goal=_words(goal))
            runs = pd.DataFrame([run for some in batches for run in some])
            new = runner.table(runs, records) if len(runs) else None
            whole = _whole(start, new, names)
            records.write(whole)
            _check_outputs(start, new, names)
            runner = replace(runner, retry_failed=False, tells_of_kept=False)
            with warnings.catch_warnings(
                record=True, action="always", category=PlomWarning
            ) as caught:
                model = learn(whole, inputs=inputs, **laws, axes=axes, steps=3, **place)
                answer = answer_of(model)
            history = [x for x in history if x["runs"] < len(whole)] + list(
                _figures(model, answer, place)
            )
            stopped = "budget" if len(runs) >= budget else "width" if narrow(history) else ""
            if not stopped:
                log.info("%s", progress_line(history[-1], has_goal=answer is not None))
                with warnings.catch_warnings(action="ignore", category=PlomWarning):
                    chosen = suggest(
                        model, count=min(batch, budget - len(runs)), **goal, seed=seed, **place
                    )
                batches = [
                    *batches,
                    _as_records(chosen[[x for x in chosen if x in (*names, CHOSEN)]]),
                ]
                stopped = "" if len(chosen) else "no runs left"
            if stopped:
                records.note(history=history)
                break
    notes = [str(x.message) for x in caught if issubclass(x.category, PlomWarning)]
    notes += [] if new is None else failure_warnings(whole)
    done = Campaign(whole, model, answer, pd.DataFrame(history))
    return finished(done, CAMPAIGN, model, notes, seed=seed, stopped=stopped)


def _first_runs(first: int | None, inputs: int, budget: int, has_table: bool) -> int:
    if has_table:
        return checks.whole_number(first or 0, "first", least=0, most=budget)
    if budget < _FEWEST:
        raise PlomError(f"Without a `table`, `budget` must be at least {_FEWEST}.")
    usual = min(max(_FIRST, _AN_INPUT * inputs), max(budget // 2, _FEWEST))
    return checks.whole_number(
        usual if first is None else first, "first", least=_FEWEST, most=budget
    )


def _check_outputs(start: pd.DataFrame | None, new: pd.DataFrame | None, names: list[str]) -> None:
    if start is None or new is None or not (own := [x for x in new if x not in (*names, CHOSEN)]):
        return
    if not any(x in start for x in own):
        theirs = [x for x in start if x not in (*names, CHOSEN)]
        raise PlomError(
            f"The simulator gives {listing(own)}, and the `table` has {listing(theirs)}. Name them "
            "alike in the table: the new runs are kept, if there is a `folder` or an `out`."
        )


def _width_test(width: Any, of: Any) -> Callable[[list[dict[str, Any]]], bool]:
    if width is None:
        return lambda history: False
    if of is None:
        raise PlomError("`width` is that of a statement's interval, so it goes with `of`.")
    try:
        share = isinstance(width, str) and width.strip().endswith("%")
        size = checks.positive_number(
            float(width.strip("% ")) if isinstance(width, str) else width, "width"
        )
    except ValueError:
        raise PlomError(
            f"`width` must be a positive number, or a share such as 10%, not {width!r}."
        ) from None

    def narrow(history: list[dict[str, Any]]) -> bool:
        """One batch may flatter the trends, so the next must agree."""
        last = sorted({x["runs"] for x in history})[-2:]
        return len(last) == 2 and all(
            x["high"] - x["low"] <= size * (abs(x["value"]) / 100 if share else 1)
            for x in history
            if x["runs"] in last
        )

    return narrow


def _answerer(goal: dict[str, Any], seed: int, place: dict[str, Any]) -> Callable[[Model], Any]:
    """A mistake in the kind of goal shows now, before any run."""
    for_design = bool(goal.keys() & {"minimize", "maximize"})
    limited = bool(goal.keys() & {"subject_to", "bounds"})
    check_goal(goal.get("of"), goal.get("over"), for_design=for_design, limited=limited)
    if not (for_design or "of" in goal):
        return lambda model: None
    ask: Any = optimize if for_design else estimate
    return partial(ask, **goal, seed=seed, **place)


def _identity(names: list[str], start: pd.DataFrame | None, seed: int) -> str:
    """The laws and the goal may change, since the runs that were made stay true."""
    rows = 0 if start is None else len(start)
    return f"the inputs {', '.join(names)}, from {rows} rows, with seed {seed}"


def _words(goal: dict[str, Any]) -> str:
    return json.dumps(
        goal, default=lambda x: getattr(x, "__name__", type(x).__name__), skipkeys=True
    )


def _as_records(runs: pd.DataFrame) -> list[dict[str, Any]]:
    return runs.astype(object).where(runs.notna(), None).to_dict("records")


def _whole(start: pd.DataFrame | None, new: pd.DataFrame | None, names: list[str]) -> pd.DataFrame:
    whole = pd.concat([x for x in (start, new) if x is not None], ignore_index=True)
    first = 0 if start is None else len(start)
    failures = [] if new is None else new.attrs["failures"]
    whole.attrs = {"failures": [x | {"row": x["row"] + first} for x in failures]}
    labelled = [
        x for x in whole if whole[x].dtype.kind in "OUT" and whole[x].dropna().duplicated().any()
    ]
    whole = mark_categories(
        mark_features(whole.astype(dict.fromkeys(labelled, "category")), names), labelled
    )
    if start is None:
        mark_checked(whole)
    return whole


def _figures(model: Model, answer: Any, place: dict[str, Any]) -> Iterator[dict[str, Any]]:
    if answer is None:
        law, errors = law_of(model), {}
        known = trend_scores(law, place).errors
        for x in law.trends:
            shares = [known[k][1] if k in known else x.error for k in x.columns]
            errors[model.columns[x.columns[0]]] = root_mean_square(np.array(shares))
        rows = pd.DataFrame({"value": errors, "low": errors, "high": errors}).rename(
            "the error of {}".format
        )
    else:
        rows = answer.statements if isinstance(answer, Optimum) else answer
    for text, figures in zip(
        rows.index, rows[["value", "low", "high"]].to_numpy(np.float64), strict=True
    ):
        yield {"runs": model.n_samples, "statement": text} | dict(
            zip(("value", "low", "high"), figures.tolist(), strict=True)
        )
