"""`export`: the trends as one Python file that needs NumPy alone.

The file is `standalone.py` with its five empty constants filled in. The user's text gets there
through `repr` or as JSON, and so is never read as code.
"""

import json
import re
from collections.abc import Sequence
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from plom_dist.answers.prediction import PredictedTable
from plom_dist.answers.predictor import USUAL_LEVELS, Predictor, judged_together
from plom_dist.arrays import one_blas_thread
from plom_dist.atomic import PathLike, check_new_file, replacing
from plom_dist.columns.rules import DISCRETE
from plom_dist.errors import PlomError, warned
from plom_dist.generators.base import law_of
from plom_dist.handover.parts import Part, failure_part, reach_part, response_part
from plom_dist.law.crowding import crowding_warnings
from plom_dist.law.fitted import FittedLaw
from plom_dist.law.plan import plan_of
from plom_dist.law.plausible import Plan
from plom_dist.law.surrogate import rare_numbers
from plom_dist.law.table import Positions
from plom_dist.model import Model, check_model
from plom_dist.tables import column_positions
from plom_dist.validation.trend_scores import trend_scores
from plom_dist.version import __version__

# A quoted text whole, or up to a line's worth of anything else that ends at a comma.
_PIECE = re.compile(r'("(?:[^"\\]|\\.)*")|([^"]{60,98},)')


def export(
    model: Model,
    path: PathLike,
    *,
    features: str | Sequence[str | int] | None = None,
    overwrite: bool = False,
) -> None:
    """Write the trends as one Python file that needs NumPy alone.

    Its function `predict` takes a value or an array for each input. Under the names that
    `plom.predict` has, it gives each response, its spread, and `beyond_data`.

    Parameters
    ----------
    model : Model
        What `learn` returns, with at least one response.
    path : path
        The file, whose name ends in .py.
    features : str or sequence, optional
        The responses to give. By default all.
    overwrite : bool
        Replace a file that is there.

    Examples
    --------
    >>> import runpy
    >>> plom.export(plom.learn(data, inputs="load_10,depth", steps=3), "beam.py")
    >>> list(runpy.run_path("beam.py")["predict"]({"load_10": [9, 11], "depth": 0.4}))
    ['deflection_100', 'deflection_100_std', 'beyond_data']
    """
    check_surrogate_path(path := Path(path), overwrite=overwrite)
    law = law_of(check_model(model))
    inputs, wanted = _columns(law, features)
    plan = plan_of(law, inputs, wanted, seed=0)
    with one_blas_thread():
        numbers = _numbers(law, plan, wanted)
    source, names = law.prior or law, law.names
    errors = trend_scores(law, {"workers": None, "progress": False}).errors
    origin = {
        "rows": source.model.n_samples,
        "columns": len(names),
        "failed runs": len(source.structure.failed),
        "release of plom-dist": __version__,
    }
    constants = {
        "LEARNED_FROM": origin,
        "INPUTS": {names[k]: _range(source, k) for k in inputs},
        "RESPONSES": {names[k]: _rounded(errors.get(k)) for k in wanted},
        "WARNINGS": list(
            dict.fromkeys([*model.warnings, *warned([*plan.warnings, *crowding_warnings(law)])])
        ),
    }
    text = _filled(constants, numbers)
    check_surrogate_path(path, overwrite=overwrite)  # a file may have appeared meanwhile
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def check_surrogate_path(path: Path, *, overwrite: bool) -> None:
    if path.suffix != ".py":
        raise PlomError(f"Cannot write {path}: a surrogate is Python, so end its name in .py.")
    check_new_file(path, overwrite=overwrite)


def _columns(law: FittedLaw, features: Any) -> tuple[Positions, Positions]:
    if not law.has_trends:
        raise PlomError(
            "This Model has no trends, so there is nothing to export. Make it with learn, and "
            "name the columns that the simulator was given in `inputs`."
        )
    responses = sorted(k for x in law.structure.responses for k in x.columns)
    wanted = responses
    if features is not None:
        wanted = column_positions(law.names, features, option="features")
    for k in sorted({*wanted} - {*responses}):
        raise PlomError(f"`features`: {law.names[k]!r} is an input, and has no trend.")
    return law.varying_inputs, tuple(wanted)


def _range(law: FittedLaw, k: int) -> Any:
    rule = law.types[k]
    return list(rule.levels) if rule.kind == "category" else _rounded(law.range_of(k), 6)


def _rounded(values: Sequence[float] | None, digits: int = 2) -> tuple[float, ...] | None:
    return None if values is None else tuple(float(f"{x:.{digits}g}") for x in values)


def _numbers(law: FittedLaw, plan: Plan, wanted: Positions) -> Part:
    predictor = Predictor.of(law, plan, wanted, np.array(USUAL_LEVELS))
    residuals, u = (
        x[predictor.for_moments] for x in (predictor.draws.residuals, predictor.draws.u)
    )
    none = np.empty(0)
    table = PredictedTable(law, pd.DataFrame(), wanted, none, none, none if law.failure else None)
    outputs = [
        {
            "column": k,
            "names": [law.names[k], table.attrs["features"][law.names[k]][0]],
            "bounds": predictor.bounds[:, place, 0],
            "labels": list(law.types[k].levels) * (place in predictor.labels),
            "codes": predictor.labels.get(place),
        }
        for place, k in enumerate(wanted)
    ]
    inputs = [
        {
            "column": k,
            "labels": rule.labels,
            "levels": np.array(rule.values * (rule.kind in DISCRETE)),
            "category": rule.kind == "category",
            "only_if": rule.only_if,
            "only_at": rule.only_at,
            "usual": law.usual_value(k),
        }
        for k, rule in ((k, law.rules[k]) for k in plan.given)
    ]
    limits = [x for x in law.declared.limits if not x.equal and {*x.columns} <= {*plan.given}]
    chained = any({*x.predictors} - {*plan.given} for x in plan.surrogates)
    return {
        "inputs": inputs,
        "outputs": outputs,
        "flag": table.attrs["flag"],
        "cells": len(u) * plan.width + len(law.originals) * (len(u) if chained else 1),
        "constants": list(plan.constants.items()),
        "rare": rare_numbers(plan.surrogates, u),
        "responses": [
            response_part(surrogate, residuals[:, place], own)
            for (surrogate, place), own in zip(plan.residual_places(), u.T, strict=True)
        ],
        "failure": law.failure and failure_part(law.failure, table.attrs["failure"]),
        "limits": [{"columns": x.columns, "factors": x.factors, "bound": x.bound} for x in limits],
        "reaches": [reach_part(x, law.reach(x)) for x in judged_together(law, plan)],
    }


def _as_json(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        kind = {"f": "float", "i": "int", "b": "bool"}[value.dtype.kind]
        return {"shape": value.shape, "type": kind, "array": value.ravel().tolist()}
    return value.item()


def _filled(constants: dict[str, Any], numbers: Part) -> str:
    # JSON has no line break and no bare backslash in a text, so only a quote could end the string.
    text = json.dumps(numbers, default=_as_json, separators=(",", ":")).replace("'", r"\u0027")
    literals = {"NUMBERS": "r'''\n" + _PIECE.sub(lambda x: x[1] or x[2] + "\n", text) + "\n'''"}
    for name, value in constants.items():
        is_dict = isinstance(value, dict)
        items = [f"{x!r}: {value[x]!r}" if is_dict else repr(x) for x in value]
        start, end = "{}" if is_dict else "[]"
        literals[name] = start + "".join(f"\n    {x}," for x in items) + "\n" * bool(items) + end
    source = resources.files(__package__).joinpath("standalone.py").read_text(encoding="utf-8")
    empty = r'(?m)^([A-Z_]+)(?:: .*)? = (?:\{\}|\[\]|"")$'
    return re.sub(empty, lambda x: f"{x[1]} = {literals[x[1]]}", source)
