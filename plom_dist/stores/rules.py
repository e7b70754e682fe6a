"""A Model's rules as JSON, for its store."""

from typing import Any

from plom_dist.method.rules import Rule, Rules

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


def _tupled(value: Any) -> Any:
    return tuple(value) if isinstance(value, list) else value
