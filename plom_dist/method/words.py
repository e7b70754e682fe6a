"""A Model in words, for a summary, a notebook or a report."""

from plom_dist.method.model import Model, maps_of
from plom_dist.method.rules import rules_in_words


def described(model: Model) -> dict[str, str]:
    """The settings of a fit in words, for a notebook or a report."""
    constant, solved = model.n_features - model.n_varying, model._constraint
    how = {name: "given" if value else "chosen" for name, value in model.options.items()}
    how["m"] = "see below" if model._tuning else how["m"]
    maps = maps_of(model)
    rows = {
        "Data": f"N = {model.n_samples:,}, n = {model.n_features:,}"
        + (f" ({constant:,} constant)" if constant else ""),
        "Columns": _listed(model.columns),
        "In logarithms": _listed(model.log),
        "Rules": ". ".join(rule_lines(model)),
        "PCA": f"ν = {model.nu} at pca_tol {model.pca_tol:g}; scaling: {model.scaling}",
        "Bandwidths": f"s = {model.s:.4g}, ŝ = {model.s_hat:.4g}",
        "Diffusion maps": f"ε = {model.epsilon:.6g} ({how['epsilon']}), m = {model.m} "
        f"({how['m']}), κ = {model.kappa}; {maps.n_resolved} vectors "
        + ("resolved" if maps.is_whole else "computed"),
    }
    rows["Learned"] = choice_in_words(model)
    rows["Calibrated"] = calibration_in_words(model)
    if solved:
        rows["Constraints"] = (
            f"means and {'covariances' if solved.covariance else 'variances'} after {solved.steps} "
            f"steps, to {solved.error:.2g} in {solved.iterations} iterations, seed {solved.seed}"
        )
    return {name: text for name, text in rows.items() if text}


def _listed(names: list[str], most: int = 20) -> str:
    rest = len(names) - most
    return ", ".join(names[:most]) + (f", and {rest:,} more" if rest > 0 else "")


def rule_lines(model: Model) -> list[str]:
    if model._rules is None:
        return []
    return rules_in_words(model._rules, model._encoding.columns) or ["None found"]


def calibration_in_words(model: Model) -> str:
    if (found := model._calibration) is None:
        return ""
    count, observed = found.facts["rows"], found.facts["observed"]
    stated = [name for name in found.facts["measured"] if name not in observed]
    parts = {
        f"{count:,} measured row{'s' * (count > 1)}": observed,
        "the measured statistics": stated,
    }
    return "; ".join(f"{what} of {_listed(names, 4)}" for what, names in parts.items() if names)


def choice_in_words(model: Model) -> str:
    if (tuning := model._tuning) is None:
        return ""
    _, _, steps, neighbours, reach = tuning.setting
    finish = "rescaled to keep the variance" + (" (of any logarithms)" if model.log else "")
    if neighbours:
        finish = (
            f"moves shaped by each row's {neighbours} nearest rows, at {reach:g} of their reach"
        )
    lowered = f"; noise cut off at pca_tol {model.pca_tol:.2g}" if tuning.restores else ""
    return f"m = {model.m}, {steps} step{'s' * (steps > 1)}, {finish}{lowered}"
