"""A Model in a Zarr group, and how two Models differ."""

from typing import Any

import numpy as np

from plom_dist.method.diffusion_maps import DiffusionMaps
from plom_dist.method.dynamics import Constraint, Dynamics, Tilt
from plom_dist.method.model import Model
from plom_dist.method.pca import PCA
from plom_dist.method.scaling import Scaling
from plom_dist.stores.folder import Store, put

# Fitting the same data on another machine moves these only by rounding.
_SAME = 1e-9


def write_model(group: Any, model: Model) -> None:
    scaling, pca, maps = model._scaling, model._pca, model._maps
    group.attrs["model"] = {
        **{name: getattr(model, name) for name in ("scaling", "pca_tol", "epsilon", "m", "kappa")},
        "epsilon_given": model._epsilon_given,
        "m_given": model._m_given,
        "warnings": model.warnings,
        "constraint": model.constraint,
        "data_digest": model._data_digest,
    }
    put(group, "feature", model.columns, "feature")
    put(group, "data", model.data, "sample", "feature")
    put(group, "logged", scaling.logged, "feature")
    put(group, "offset", scaling.offset, "feature")
    put(group, "scale", scaling.scale, "feature")
    put(group, "pca_mean", pca.mean, "feature")
    put(group, "pca_eigenvalues", pca.eigenvalues, "component")
    put(group, "pca_components", pca.components, "component", "feature")
    put(group, "eta", model.eta, "sample", "component")
    put(group, "eigenvalues", maps.eigenvalues, "alpha")
    put(group, "degrees", maps.degrees, "sample")
    put(group, "basis", maps.basis, "sample", "alpha")
    if model._constraint:
        tilt = model._constraint.tilt
        put(group, "tilt_linear", tilt.linear, "component")
        put(group, "tilt_quadratic", tilt.quadratic, "component", "other_component")


def read_model(store: Store) -> Model:
    """The Model of a store of any kind."""
    prefix = "" if store.kind == "model" else "model/"

    def read(*names: str) -> list[Any]:
        return [store.read(prefix + name) for name in names]

    with store.reading():
        saved: Any = (store.root["model"] if prefix else store.root).attrs["model"]
        constraint = None
        if solved := saved["constraint"]:
            constraint = Constraint(
                tilt=Tilt(*read("tilt_linear", "tilt_quadratic")),
                dynamics=read_dynamics(solved),
                **{k: solved[k] for k in ("steps", "covariance", "seed", "iterations", "error")},
            )
        data, eta, columns = read("data", "eta", "feature")
        model = Model(
            data=data,
            eta=eta,
            m=saved["m"],
            kappa=saved["kappa"],
            _columns=tuple(columns.tolist()),
            _warnings=tuple(saved["warnings"]),
            _scaling=Scaling(saved["scaling"], *read("offset", "scale", "logged")),
            _pca=PCA(saved["pca_tol"], *read("pca_mean", "pca_eigenvalues", "pca_components")),
            _maps=DiffusionMaps(saved["epsilon"], *read("eigenvalues", "degrees", "basis")),
            _epsilon_given=saved["epsilon_given"],
            _m_given=saved["m_given"],
            _constraint=constraint,
        )
        if model._data_digest != saved["data_digest"]:
            raise ValueError("the data do not match their digest")
    return model


def read_dynamics(saved: dict[str, Any]) -> Dynamics:
    return Dynamics(**{name: saved[name] for name in ("f0", "dt", "start", "precision")})


def differences(stored: dict[str, Any], asked: dict[str, Any]) -> list[str]:
    """Each setting that differs, in words."""

    def same(a: Any, b: Any) -> bool:
        return abs(a - b) <= _SAME * abs(a) if isinstance(a, float) else bool(a == b)

    return [
        f"{name} is {stored[name]} there and {value} here"
        for name, value in asked.items()
        if not same(stored[name], value)
    ]


def fit_differences(stored: Model, asked: Model) -> list[str]:
    """How the data or the options of the fit differ, as far as the chains depend on them."""
    if stored._data_digest != asked._data_digest:
        if stored.data.shape != asked.data.shape:
            sizes = [f"{x.n_samples} samples of {x.n_features} features" for x in (stored, asked)]
            return [f"the data are {sizes[0]} there and {sizes[1]} here"]
        part = "values" if stored.columns == asked.columns else "column names"
        return [f"the data have other {part}"]
    names = ("scaling", "log", "pca_tol", "nu", "epsilon")
    return differences(*({name: getattr(x, name) for name in names} for x in (stored, asked)))


def model_differences(stored: Model, asked: Model) -> list[str]:
    """`fit_differences`, and those of the constraints."""
    if found := fit_differences(stored, asked):
        return found
    there, here = stored._constraint, asked._constraint
    if there is None or here is None:
        return differences({"constrain": there is not None}, {"constrain": here is not None})
    if all(
        np.allclose(getattr(there.tilt, part), getattr(here.tilt, part), rtol=0, atol=_SAME)
        for part in ("linear", "quadratic")
    ):
        return []
    return ["the constraints' multipliers differ (use the store's own model)"]
