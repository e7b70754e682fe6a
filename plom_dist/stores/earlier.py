"""Lets a run that an earlier release began go on, although `learn` now chooses otherwise."""

from dataclasses import replace
from typing import Any

import numpy as np

from plom_dist.build_model import refit
from plom_dist.errors import PlomError, log
from plom_dist.generators.base import generator_of, whitened_model
from plom_dist.generators.calibrated import Calibrated
from plom_dist.generators.learned import EDITION
from plom_dist.model import Model, column_rules, data_digest, with_generator
from plom_dist.run_options import DEFAULTS
from plom_dist.stores.differences import fit_differences, learned_of
from plom_dist.stores.existing import Output, partial_path
from plom_dist.stores.folder import Store
from plom_dist.stores.models import read_model

_NEVER_CHOSEN = ("scaling", "kappa", "rules", "bounds", "ordering", "categories", "epsilon")


def as_begun(model: Model, output: Output | None, options: Any) -> Model:
    """The Model in `output`, if `learn` once made it for the same request. Else `model`.

    If it has the constraints that the `options` ask for, they no longer do.
    """
    for path in (partial_path(output.path), output.path) if output and learned_of(model) else ():
        try:
            stored = _with_features(read_model(Store(path)), model)
        except PlomError:  # whatever is wrong is told when the store is opened for the run
            continue
        if _same_request(stored, model, options):
            log.info("Going on with the Model in %s, which was learned for it.", path.name)
            options["constrain"] = options["covariance"] = False
            options["max_iterations"] = DEFAULTS["max_iterations"]
            return stored
    return model


def _with_features(stored: Model, model: Model) -> Model:
    """A store of whitened samples lacks the table, which is fitted again as it was."""
    if stored.columns == model.columns or not np.array_equal(stored.data, stored.eta):
        return stored
    chosen = [x.setting.log for x in map(learned_of, (stored, model)) if x]
    for logs in dict.fromkeys([*chosen, ()]):
        logged = np.isin(range(model.n_features), logs)
        fitted = refit(model, np.arange(model.n_samples), logged=logged, pca_tol=stored.pca_tol)
        if not fit_differences(stored, whitened_model(fitted)):
            generator, asked = generator_of(stored), generator_of(model)
            if isinstance(generator, Calibrated) and isinstance(asked, Calibrated):
                generator = replace(generator, figures=asked.figures)  # which are by column
            return with_generator(fitted, generator, m=stored.m)
    return stored


def _same_request(stored: Model, model: Model, options: Any) -> bool:
    then, now, solved = learned_of(stored), learned_of(model), stored.constraint
    assert now
    if options["constrain"] or options["covariance"]:  # that Model does not say how it was chosen
        chosen_anew = solved and (fit_differences(stored, model) or _facts(stored) != _facts(model))
        if not (solved and chosen_anew and solved["covariance"] == options["covariance"]):
            return False
    elif (
        not then
        or then.edition == EDITION
        or (then.seed, then.dynamics) != (now.seed, now.dynamics)
    ):
        return False
    given = {"log" if name == "log_positive" else name for name in now.fixed}
    there, here = ([_facts(x).get(name) for name in sorted(given)] for x in (stored, model))
    same = there == here and _facts(stored)["always"] == _facts(model)["always"]
    # Release 1.1.0 did not keep which options were given.
    return same and (not then or then.edition == 1 or then.fixed == now.fixed)


def _facts(model: Model) -> dict[str, Any]:
    """What a request always fixes, and what it may."""
    generator = generator_of(model)
    target = generator.facts["digest"] if isinstance(generator, Calibrated) else None
    always = [data_digest(model), [rule.labels for rule in column_rules(model)], target]
    steps = generator.usual_steps(model, model.dynamics)
    chosen = {"m": model.m, "steps": steps, "log": model.log, "pca_tol": model.pca_tol}
    chosen["partition"] = model.partition
    if structure := (learned := learned_of(model)) and learned.structure:
        chosen["responses"] = sorted(k for x in structure.responses for k in x.columns)
        chosen["groups"] = sorted(group for group in structure.groups if len(group) > 1)
        chosen["failed"] = structure.failed
    return chosen | {"always": always + [model.options.get(name) for name in _NEVER_CHOSEN]}
