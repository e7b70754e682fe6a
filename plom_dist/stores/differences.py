"""How a stored Model differs from another, in words."""

from typing import Any

import numpy as np

from plom_dist.generators.base import generator_of
from plom_dist.generators.calibrated import Calibrated
from plom_dist.generators.declared import Declared
from plom_dist.generators.learned import Learned
from plom_dist.law.structure import Structure
from plom_dist.model import Model, column_rules, data_digest, group_figures, rules_of
from plom_dist.stored_settings import SAME, differences


def fit_differences(stored: Model, asked: Model) -> list[str]:
    """How the data or the options of the fit differ, as far as the chains depend on them."""
    if data_digest(stored) != data_digest(asked) and not _are_whitened_alike(stored, asked):
        if stored.data.shape != asked.data.shape:
            sizes = [f"{x.n_samples} samples of {x.n_features} features" for x in (stored, asked)]
            return [f"the data are {sizes[0]} there and {sizes[1]} here"]
        part = "values" if stored.columns == asked.columns else "column names"
        return [f"the data have other {part}"]
    if [x.labels for x in column_rules(stored)] != [x.labels for x in column_rules(asked)]:
        return ["the categories have other labels"]
    there, here = _fit_settings(stored), _fit_settings(asked)
    if not stored._epsilon_given and not asked._epsilon_given:
        del here["epsilon"]  # the search may end a step apart between releases
    return differences(there, here)


def _are_whitened_alike(stored: Model, asked: Model) -> bool:
    """A store of whitened samples has eta as its data, which another CPU rounds otherwise."""
    return (
        all(np.array_equal(x.data, x.eta) for x in (stored, asked))
        and (stored.columns, stored.eta.shape) == (asked.columns, asked.eta.shape)
        and np.allclose(stored.eta, asked.eta, rtol=0, atol=SAME)
    )


def _fit_settings(model: Model) -> dict[str, Any]:
    rules = {
        name: model.options.get(name) for name in ("rules", "bounds", "ordering", "categories")
    }
    groups = group_figures(model)
    rules["partition"] = groups and [x["columns"] or x["components"] for x in groups]
    return rules | {x: getattr(model, x) for x in ("scaling", "log", "pca_tol", "nu", "epsilon")}


def model_differences(stored: Model, asked: Model) -> list[str]:
    """`fit_differences`, and those in how rows are made and questions answered."""
    if found := fit_differences(stored, asked):
        return found
    if found := differences(_choices(stored), _choices(asked))[:1]:
        return found
    targets = [x.calibration and x.calibration["digest"] for x in (stored, asked)]
    if targets[0] != targets[1]:
        if all(targets):
            return ["it is calibrated to other measurements"]
        return [f"it is {'calibrated, and this is not' if targets[0] else 'not calibrated'}"]
    on_trends = [
        isinstance(x, Calibrated) and x.kept is not None for x in map(generator_of, (stored, asked))
    ]
    if on_trends[0] != on_trends[1]:
        return [f"its calibrated rows {'are' if on_trends[0] else 'are not'} put on the trends"]
    there, here = stored.constraint, asked.constraint
    if there is None or here is None:
        return differences({"constrain": there is not None}, {"constrain": here is not None})
    # The same solve may end elsewhere in another release, or on another CPU. A run goes on with
    # the store's multipliers, so it is enough that they answer the same question.
    del here["iterations"], here["error"]
    if found := differences(there, here):
        return [f"the constraints' multipliers differ ({found[0]}; use the store's own model)"]
    return []


def all_differences(stored: Model, asked: Model) -> list[str]:
    """Also in what a run does not use, or takes from its own store."""

    def rest(model: Model) -> dict[str, Any]:
        learned, rules = learned_of(model), rules_of(model)
        facts: dict[str, Any] = {name: getattr(model, name) for name in ("m", "kappa")}
        facts["the ordering that was found"] = rules and rules.ordering
        facts["the seed of the folds"] = learned and str(learned.seed)
        facts["what was fixed"] = learned and learned.fixed
        pairs = zip(model.columns, column_rules(model), strict=True)
        return facts | {f"the rule of {name!r}": rule for name, rule in pairs}

    return model_differences(stored, asked) or differences(rest(stored), rest(asked))[:3]


def learned_of(model: Model) -> Learned | None:
    """What `learn` chose, also before a calibration."""
    generator = generator_of(generator_of(model).of_chains(model))
    return generator if isinstance(generator, Learned) else None


def _choices(model: Model) -> dict[str, Any]:
    """All that `learn` found and chose. Its settings and scores follow, but for rounding."""
    if not (learned := learned_of(model)):
        return {"learned": None}

    def names(columns: Any) -> tuple[str, ...]:
        return tuple(model.columns[k] for k in columns)

    choices = {"learned": learned.description(model).settings["Learned"]}
    choices |= learned.setting._asdict() | vars(learned.dynamics)
    del choices["m"], choices["log"]  # the first line has the one, and the fit the other
    structure = learned.structure or Structure((), (), (), ())
    return choices | {
        "the list of responses": [names(x.columns) for x in structure.responses],
        "what they follow from": [(names(x.predictors), x.form) for x in structure.responses],
        "the list of groups": list(map(names, structure.groups)),
        "whether the groups were given": "groups" in learned.fixed,
        "the list of gaps": structure.gaps,
        "the list of labels with their own spread": structure.labels,
        "the list of outliers": [row + 1 for row in structure.outliers],
        "the list of failed rows": [row + 1 for row in structure.failed],
        "the list of empty cells": structure.empty,
        "the digest of what is declared": isinstance(learned, Declared) and learned.digest,
        "the edition of the trends": learned.edition * bool(learned.surrogates or learned.format3),
    }
