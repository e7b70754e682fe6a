"""A Model in a Zarr group."""

import hashlib
import json
from pathlib import Path
from typing import Any

from plom_dist.columns.enforce import RuleEnforcer
from plom_dist.columns.logarithms import Logarithms
from plom_dist.columns.rules import Rule, Rules
from plom_dist.encoding import Encoding
from plom_dist.generators import calibrated, constrained, declared, inferred, learned
from plom_dist.generators.base import Read, generator_of, whitened_model
from plom_dist.method.diffusion_maps import DiffusionMaps
from plom_dist.method.partition import Partition, groups_of, joined_maps
from plom_dist.method.pca import PCA
from plom_dist.method.scaling import Scaling
from plom_dist.model import Model, column_rules, data_digest, maps_of, with_generator
from plom_dist.stored_settings import differences, tupled
from plom_dist.stores.differences import all_differences, fit_differences
from plom_dist.stores.existing import Output, existing_store, partial_path
from plom_dist.stores.folder import Store, building, put
from plom_dist.stores.lock import locked

# By their keys in a store, in the order in which they apply.
_GENERATORS = {
    "constraint": constrained,
    "learned": learned,
    "declared": declared,
    "calibration": calibrated,
    "posterior": inferred,
}


def write_model(group: Any, model: Model) -> None:
    """With as much of the basis as is at hand."""
    scaling, pca, maps = model._encoding.scaling, model._encoding.pca, maps_of(model)
    logs = scaling.logarithms
    own, arrays = generator_of(model).stored(model)
    saved = {
        **{name: getattr(model, name) for name in ("scaling", "pca_tol", "epsilon", "m", "kappa")},
        "epsilon_given": model._epsilon_given,
        "m_given": model._m_given,
        "warnings": model._warnings,
        "constraint": None,
        "data_digest": data_digest(model),
        **({"rules": rules_object(model._rules)} if model._rules else {}),
        **({"partition": _partition_object(model, model._partition)} if model._partition else {}),
        **own,
        **({"signed_logarithms": True} if (logs.logged != logs.positive).any() else {}),
        **({"multiples": True} if any(rule.step for rule in column_rules(model)) else {}),
        **({"optional_inputs": True} if any(x.only_at for x in column_rules(model)) else {}),
        **({} if maps.is_whole else {"partial_basis": True}),
    }
    group.attrs["model"] = saved | {"checksum": _checksum(saved)}
    encoded = "feature" if len(pca.mean) == model.n_features else "encoded_feature"
    put(group, "feature", model.columns, "feature")
    put(group, "data", model.data, "sample", "feature")
    put(group, "logged", logs.logged, "feature")
    put(group, "offset", scaling.offset, "feature")
    put(group, "scale", scaling.scale, "feature")
    put(group, "pca_mean", pca.mean, encoded)
    put(group, "pca_eigenvalues", pca.eigenvalues, "component")
    put(group, "pca_components", pca.components, "component", encoded)
    put(group, "eta", model.eta, "sample", "component")
    _write_maps(group, "", maps)
    for number, part in enumerate(groups_of(model.eta, maps) if model._partition else (), start=1):
        _write_maps(group, f"group{number}_", part.maps)
    for name, values_and_dimensions in arrays.items():
        put(group, name, *values_and_dimensions)


def _write_maps(group: Any, prefix: str, maps: DiffusionMaps) -> None:
    put(group, f"{prefix}eigenvalues", maps.eigenvalues, f"{prefix}alpha")
    put(group, f"{prefix}degrees", maps.degrees, "sample")
    put(group, f"{prefix}basis", maps.basis, "sample", f"{prefix}alpha")


def _partition_object(model: Model, partition: Partition) -> dict[str, Any]:
    epsilons = [group.maps.epsilon for group in groups_of(model.eta, model._maps)]
    return partition._asdict() | {"components": model.partition, "epsilons": epsilons}


def _read_maps(saved: dict[str, Any], read: Read) -> tuple[DiffusionMaps, Partition | None]:
    def of(prefix: str, epsilon: float) -> DiffusionMaps:
        return DiffusionMaps(
            epsilon, *read(*(prefix + x for x in ("eigenvalues", "degrees", "basis")))
        )

    if not (groups := saved.get("partition")):
        return of("", saved["epsilon"]), None
    maps = [of(f"group{k}_", x) for k, x in enumerate(groups["epsilons"], start=1)]
    partition = Partition(tuple(groups["labels"]), groups["of_columns"], groups["searched"])
    return joined_maps([[k - 1 for k in x] for x in groups["components"]], maps), partition


def read_model(store: Store) -> Model:
    """The Model of a store of any kind."""
    prefix = "" if store.kind == "model" else "model/"

    def read(*names: str) -> list[Any]:
        return [store.read(prefix + name) for name in names]

    with store.reading():
        saved: Any = (store.root["model"] if prefix else store.root).attrs["model"]
        if saved.get("checksum", store.attrs["plom_dist_format"] < 4) not in (
            True,
            _checksum(saved),
        ):
            raise ValueError("its settings do not match their checksum")
        data, eta, columns, logged = read("data", "eta", "feature", "logged")
        offset, scale = read("offset", "scale")
        scaling = Scaling(saved["scaling"], offset, scale, Logarithms.of(data, logged))
        pca = PCA(saved["pca_tol"], *read("pca_mean", "pca_eigenvalues", "pca_components"))
        rules = read_rules(saved["rules"]) if saved.get("rules") else None
        enforcer = rules and RuleEnforcer.of(rules, data, eta, scaling.logarithms)
        maps, partition = _read_maps(saved, read)
        model = Model(
            data=data,
            eta=eta,
            m=saved["m"],
            kappa=saved["kappa"],
            _warnings=tuple(saved["warnings"]),
            _encoding=Encoding(tuple(columns.tolist()), scaling, pca, enforcer),
            _rules=rules,
            _partition=partition,
            _maps=maps,
            _epsilon_given=saved["epsilon_given"],
            _m_given=saved["m_given"],
        )
        if data_digest(model) != saved["data_digest"]:
            raise ValueError("the data do not match their digest")
        for name in (name for name in _GENERATORS if saved.get(name)):
            model = _GENERATORS[name].restored(model, saved[name], read)
        return model


def _checksum(saved: dict[str, Any]) -> str:
    """Zarr has none for attributes. Releases up to 1.2.0 wrote none, and pass over it."""
    text = json.dumps({name: x for name, x in saved.items() if name != "checksum"}, sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()


def rules_object(rules: Rules) -> dict[str, Any]:
    """Only what differs from the usual is kept, so that no bound is infinite, as JSON demands."""
    usual, fields = Rule()._asdict(), (rule._asdict().items() for rule in rules.columns)
    columns = [{k: x for k, x in own if x != usual[k]} for own in fields]
    # Release 1.1.0 fails on an unknown field of a column, but passes over a key beside `columns`.
    apart = [{k: one.pop(k) for k in ("originals", "ordered") if k in one} for one in columns]
    return rules._asdict() | {"columns": columns} | ({"categories": apart} if any(apart) else {})


def read_rules(saved: dict[str, Any]) -> Rules:
    apart = saved.get("categories", [{}] * len(saved["columns"]))
    fields = zip(saved["columns"], apart, strict=True)
    columns = tuple(Rule(**tupled(one | more)) for one, more in fields)
    pairs = tuple((a, b) for a, b in saved["ordering"])
    return Rules(columns, pairs, tuple(saved["relations"]), saved["options"])


def save_model(model: Model, path: Path, *, overwrite: bool) -> None:
    def compare(store: Store) -> list[str]:
        return all_differences(read_model(store), model)

    with locked(path := path.resolve()):
        if not existing_store(Output(path, "model", overwrite), compare):
            with building(path, "model", {}) as root:
                write_model(root, model)


def stored_solve(output: Output, model: Model, wanted: dict[str, Any]) -> Model | None:
    """`model` with the constraints in `output`, if those are the `wanted` ones."""

    def compare(store: Store) -> list[str]:
        if not (stored := read_model(store)).constraint:
            return ["it has no constraints"]
        unlike = fit_differences(stored, whitened_model(model)) and fit_differences(stored, model)
        return unlike or differences(stored.constraint, wanted)

    for path in (partial_path(output.path), output.path):
        if store := existing_store(output._replace(path=path), compare):
            if (stored := read_model(store)).columns == model.columns:
                return stored
            return with_generator(model, generator_of(stored), m=stored.m)
    return None
