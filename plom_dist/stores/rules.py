"""A Model's rules and tuning as JSON, for its store."""

from typing import Any

from plom_dist.method.rules import Rule, Rules
from plom_dist.method.tuning import Setting, Tuning
from plom_dist.stores.settings import read_dynamics

_USUAL = Rule()._asdict()


def rules_object(rules: Rules) -> dict[str, Any]:
    """Only what differs from the usual is kept, so that no bound is infinite, as JSON demands."""
    columns = [
        {name: value for name, value in rule._asdict().items() if value != _USUAL[name]}
        for rule in rules.columns
    ]
    return {**rules._asdict(), "columns": columns}


def read_rules(saved: dict[str, Any]) -> Rules:
    columns = (Rule(**{name: _tupled(x) for name, x in one.items()}) for one in saved["columns"])
    pairs = tuple((a, b) for a, b in saved["ordering"])
    return Rules(tuple(columns), pairs, tuple(saved["relations"]), saved["options"])


def tuning_object(tuning: Tuning) -> dict[str, Any]:
    settings = {"setting": tuning.setting._asdict(), "picks": [x._asdict() for x in tuning.picks]}
    return tuning._asdict() | settings | {"dynamics": vars(tuning.dynamics)}


def read_tuning(saved: dict[str, Any]) -> Tuning:
    chosen, *picks = (
        Setting(**{name: _tupled(x) for name, x in one.items()})
        for one in (saved["setting"], *saved["picks"])
    )
    dynamics = read_dynamics(saved["dynamics"])
    return Tuning(chosen, dynamics, saved["seed"], tuple(picks), saved["restores"], saved["scores"])


def _tupled(value: Any) -> Any:
    return tuple(value) if isinstance(value, list) else value
