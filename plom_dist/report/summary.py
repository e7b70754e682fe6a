"""What several commands say of a model, of their chains and of a dry run."""

from typing import Any

from plom_dist.cli.console import finish
from plom_dist.method.model import Model
from plom_dist.studies.findings import START_WORDS


def model_object(model: Model) -> dict[str, Any]:
    names = ("columns", "log", "pca_eigenvalues", "eigenvalues", "constraint", "warnings")
    return {**model._scalars(), **{name: getattr(model, name) for name in names}}


def model_lines(model: Model) -> list[str]:
    sizes = f"{model.n_samples} samples, {model.n_features} features"
    if model.n_varying < model.n_features:
        sizes += f" ({model.n_varying} varying)"
    if model.log:
        sizes += f", {len(model.log)} in logarithms"
    lines = [
        f"Data    {sizes}",
        f"Model   ν = {model.nu}, ŝ = {model.s_hat:.4g}, ε = {model.epsilon:.4g}, m = {model.m} "
        f"({model.n_resolved} of {model.n_samples} basis vectors resolved)",
    ]
    if solved := model.constraint:
        lines.append(
            f"        constrained for {solved['steps']} steps: error {solved['error']:.2g} after "
            f"{solved['iterations']} iterations, seed {solved['seed']}"
        )
    return lines


def chains_line(count: str, attrs: dict[Any, Any]) -> str:
    order = f"m = {attrs['m']}, {attrs['steps']} steps " if "m" in attrs else ""
    return (
        f"Chains  {count}, {order}from {START_WORDS[attrs['start']]}, f0 = {attrs['f0']:g}, "
        f"dt = {attrs['dt']:.4g}, {attrs['precision']} precision, seed {attrs['seed']}"
    )


def finish_dry_run(
    model: Model, *, chains: int, hours: float, size: int, notes: list[str], as_json: bool
) -> None:
    scale = min((len(str(size)) - 1) // 3, 5)
    lines = [
        *model_lines(model),
        f"Cost    {hours:.3g} core-hours ({hours * 3600:,.0f} s on one core like this one), "
        f"for {chains:,} chains",
        f"Output  about {size / 1000**scale:.3g} {('B', 'kB', 'MB', 'GB', 'TB', 'PB')[scale]}",
        *notes,
    ]
    result = {"chains": chains, "core_hours": hours, "output_bytes": size, "notes": notes}
    finish({"model": model_object(model), **result}, lines, as_json=as_json)
