"""The Python calls and the commands that run a study again."""

import shlex
from collections import defaultdict
from typing import Any

import numpy as np

from plom_dist.example import example_data
from plom_dist.fitting.run import fit
from plom_dist.generators.base import description_of
from plom_dist.method.dynamics import Dynamics, with_step_size
from plom_dist.model import Model
from plom_dist.ranges import format_ranges
from plom_dist.studies.coupled.tally import CoupledTally
from plom_dist.studies.record import StudyRecord

Options = dict[str, Any]
_MOST_NAMES = 12
_LINE = 72


def is_example(model: Model) -> bool:
    example = example_data()
    same_shape = model.data.shape == example.shape and model.columns == list(example.columns)
    return same_shape and np.array_equal(model.data, example.to_numpy())


def python_calls(record: StudyRecord) -> str:
    model = record.model
    data = "plom.example_data()" if is_example(model) else _reading(model)
    lines = ["import plom_dist as plom", "", f"data = {data}"]
    lines.append(_call("model = plom.fit", ["data"], _fit_options(model)))
    shared = []
    if dynamics := _dynamics_options(record):
        lines.append(_call("dynamics = plom.Dynamics", [], dynamics))
        shared = ["dynamics=dynamics"]
    for name, options in description_of(model).calls.items():
        moves = options.pop("dynamics")
        own = shared if moves == record.settings.dynamics else [f"dynamics=plom.{moves!r}"]
        lines.append(_call(f"model = plom.{name}", ["model", *own], options))
    runs = _runs(record)
    lines += [_call("curve = plom.study", ["model", *shared], options) for options in runs]
    if len(runs) > 1:
        lines.append('curve = plom.load("run.zarr")')
    return "\n".join(lines)


def _reading(model: Model) -> str:
    named = {"categories": model.options["categories"]} if model.options.get("categories") else {}
    return _call("plom.read_table", ['"DATA"'], named)


def commands(record: StudyRecord) -> str | None:
    """None where `study` has no flags for it: an m given to `fit`, or a solve of its own."""
    model, settings, calls = record.model, record.settings, description_of(record.model).calls
    shared = _fit_options(model) | _dynamics_options(record)
    for name, own in calls.items():
        if (own["seed"], own["dynamics"]) != (settings.seed, settings.dynamics):
            return None
        shared["covariance" if own["covariance"] else name] = True
    if "m" in shared and not calls:
        return None
    start = f"plom-dist study {'--example' if is_example(model) else 'DATA'}"
    return "\n".join(
        _wrapped([start, *(_flag(*item) for item in (shared | run).items())], " ", " \\\n    ")
        for run in _runs(record)
    )


def _fit_options(model: Model) -> Options:
    defaults = fit.__kwdefaults__ or {}
    options = {name: x for name, x in model.options.items() if x != defaults[name]}
    if len(model.log) > _MOST_NAMES:
        options["log"] = format_ranges(np.flatnonzero(np.isin(model.columns, model.log)) + 1)
    return options


def _dynamics_options(record: StudyRecord) -> Options:
    usual = vars(with_step_size(Dynamics(), record.model.s_hat))
    return {name: x for name, x in vars(record.settings.dynamics).items() if x != usual[name]}


def _runs(record: StudyRecord) -> list[Options]:
    """A store that was extended for some m takes one run for each count of realizations."""
    settings, tally, groups = record.settings, record.tally, defaultdict(list)
    for row, m in enumerate(tally.orders):
        asked, target = int(tally.asked[0, row]), float(tally.target[0, row])
        # Asking for fewer than a store holds discards none.
        count = asked if tally.has_target[0, row] else max(asked, tally.count(0, m))
        effective = int(tally.effective[0, row]) if isinstance(tally, CoupledTally) else 0
        groups[count, target, effective, len(record.sweep_table.of(m))].append(m)
    runs = [
        {
            "m": format_ranges(orders),
            "steps": list(settings.horizons[: -2 if settings.check_stationarity else None]),
            "realizations": realizations,
            "target_error": target,
            "effective_realizations": effective,
            "control_variates": settings.control_variates,
            "coupled": settings.coupled,
            "check_stationarity": settings.check_stationarity,
            "sizes": list(settings.sizes),
            "subsets": settings.subsets,
            "stationary": bool(swept),
            "stationary_chains": swept,
            "sweeps": swept and record.sweep_table.sweeps,
            "out": "run.zarr" if len(groups) > 1 else None,
        }
        for (realizations, target, effective, swept), orders in groups.items()
    ]
    return [{name: x for name, x in run.items() if x} | {"seed": settings.seed} for run in runs]


def _call(function: str, first: list[str], options: Options) -> str:
    def source(value: Any) -> str:
        if isinstance(value, list):
            return f"[{', '.join(map(source, value))}]"
        plain = isinstance(value, str) and repr(value) == f"'{value}'" and '"' not in value
        return f'"{value}"' if plain else repr(value)

    head, *rest = [*first, *(f"{name}={source(value)}" for name, value in options.items())]
    return _wrapped([f"{function}({head}", *rest], ", ", ",\n    ") + ")"


def _flag(name: str, value: Any) -> str:
    flag = f"--{name.replace('_', '-')}"
    if isinstance(value, list) and isinstance(value[0], list):
        return " ".join(_flag(name, item) for item in value)
    text = ",".join(map(str, value)) if isinstance(value, list) else str(value)
    return flag if value is True else f"{flag} {shlex.quote(text)}"


def _wrapped(parts: list[str], space: str, line_break: str) -> str:
    lines = parts[:1]
    for part in parts[1:]:
        if len(lines[-1]) + len(part) > _LINE:
            lines.append(part)
        else:
            lines[-1] += space + part
    return line_break.join(lines)
