"""The deterministic objects of PLoM for one data set."""

import hashlib
import html
import inspect
import json
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from plom_dist import checks
from plom_dist.arrays import Array, Frozen, Matrix, Vector
from plom_dist.columns.rules import Rule, Rules, rules_in_words, some_names
from plom_dist.encoding import Encoding
from plom_dist.errors import PlomError
from plom_dist.method.density import bandwidths
from plom_dist.method.diffusion_maps import DiffusionMaps
from plom_dist.method.dynamics import Dynamics
from plom_dist.method.partition import Partition, groups_of
from plom_dist.ranges import NumberedNames, format_ranges

if TYPE_CHECKING:
    import pandas as pd


class _ShownInHelp(type):
    """Keeps the dataclass's machinery, which lists the private fields, out of `help`."""

    __signature__ = inspect.Signature()

    def __dir__(cls) -> list[str]:
        return [name for name in super().__dir__() if not name.startswith("_")]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Model(Frozen, metaclass=_ShownInHelp):
    """What `fit` learns from a table: immutable, and all that the chains need.

    Attributes
    ----------
    data : numpy.ndarray
        The table that was fitted, samples in rows. A label of text stands as its position among
        the `levels` in `rules`.
    eta : numpy.ndarray
        η, the whitened data: N by ν.
    m : int
        The order: how many basis vectors the chains keep by default.
    kappa : int
        The power of the eigenvalues in `g`.

    Examples
    --------
    >>> model = plom.fit(data)
    >>> model.n_samples, model.nu, model.m
    (60, 3, 4)
    """

    data: Matrix
    eta: Matrix
    m: int
    kappa: int
    # Outside generators/ and stores/, these are reached through the functions below the class.
    _encoding: Encoding
    _maps: DiffusionMaps
    _warnings: tuple[str, ...]
    _epsilon_given: bool
    _m_given: bool
    _numbered: bool = False  # the table's columns had the labels 0, 1, 2, …
    _rules: Rules | None = None
    _partition: Partition | None = None
    _generator: Any = None  # a Generator, or None for the paper's method: see generators/base.py

    @property
    def columns(self) -> list[str]:
        """The names of the features.

        >>> model.columns
        ['deflection_100', 'load_10', 'depth']
        """
        return (NumberedNames if self._numbered else list)(self._encoding.columns)

    @property
    def warnings(self) -> list[str]:
        """What `fit`, `learn` and `calibrate` warned of.

        >>> model.warnings
        []
        """
        return [*self._warnings, *(self._asked("warnings") or ())]

    @property
    def n_samples(self) -> int:
        """N, the number of rows that were fitted.

        >>> model.n_samples
        60
        """
        return self.data.shape[0]

    @property
    def n_features(self) -> int:
        """The number of columns.

        >>> model.n_features
        3
        """
        return self.data.shape[1]

    @property
    def n_varying(self) -> int:
        """The number of columns that are not constant.

        >>> plom.fit(data.assign(width=0.2)).n_varying
        3
        """
        return int(self._encoding.varying.sum())

    @property
    def scaling(self) -> str:
        """How the columns were put on one footing before the PCA.

        >>> model.scaling
        'minmax'
        """
        return self._encoding.scaling.method

    @property
    def log(self) -> list[str]:
        """The columns that are learned in logarithms.

        >>> plom.fit(data, log="depth").log
        ['depth']
        """
        return [self._encoding.columns[k] for k in np.flatnonzero(self._encoding.logged)]

    @property
    def pca_tol(self) -> float:
        """The share of the variance that the PCA was allowed to leave out.

        >>> model.pca_tol
        1e-06
        """
        return self._encoding.pca.tolerance

    @property
    def nu(self) -> int:
        """ν, the number of principal components that are kept.

        >>> model.nu
        3
        """
        return self.eta.shape[1]

    @property
    def pca_eigenvalues(self) -> Vector:
        """The variance of the scaled data along each kept component, largest first.

        >>> model.pca_eigenvalues.shape
        (3,)
        """
        return self._encoding.pca.eigenvalues

    @property
    def s(self) -> float:
        """Silverman's bandwidth for N points in ν dimensions.

        >>> round(model.s, 2)
        0.54
        """
        return bandwidths(self.n_samples, self.nu)[0]

    @property
    def s_hat(self) -> float:
        """ŝ, the standard deviation of the Gaussian about each whitened sample.

        >>> round(model.s_hat, 2)
        0.48
        """
        return bandwidths(self.n_samples, self.nu)[1]

    @property
    def epsilon(self) -> float:
        """ε, the smoothing of the diffusion maps.

        >>> plom.fit(data, epsilon=20).epsilon
        20.0
        """
        return self._maps.epsilon

    @property
    def eigenvalues(self) -> Vector:
        """All N eigenvalues of the diffusion maps, from 1 downwards.

        Above 1,000 samples `fit` finds the leading ones, and the first use of this computes the
        rest. Above 10,000 there are only the leading ones.

        >>> model.eigenvalues.shape
        (60,)
        """
        return self._maps.fullest(self.eta).eigenvalues

    @property
    def n_resolved(self) -> int:
        """How many basis vectors are more than rounding noise, among those of `eigenvalues`.

        >>> model.n_resolved >= model.m
        True
        """
        return self._maps.fullest(self.eta).n_resolved

    @property
    def partition(self) -> list[list[int]] | None:
        """The independent groups of components, counted from 1. None without a partition.

        With one, `m`, `epsilon`, `eigenvalues`, `g` and `a` are those of the largest group.

        >>> plom.fit(data.head(12), partition=[[1, 2], [3]]).partition
        [[1, 2], [3]]
        """
        groups = groups_of(self.eta, self._maps)
        return [(x.components + 1).tolist() for x in groups] if self._partition else None

    @property
    def rules(self) -> "pd.DataFrame":
        """What the learned rows obey: a row for each column.

        `kind` is continuous, whole, levels, category, constant or free. `low` and `high` are the
        bounds, `levels` the values or labels that may occur, and `shared` the values that keep
        their share of the rows. Values are multiples of `step`, unless that is 0. `relation` is
        "exact" or "near" for a column of a linear relation, and `at_most` lists the columns that
        it never exceeds.

        >>> plom.fit(data, rules="auto").rules.high.tolist()
        [inf, inf, 1.0]
        """
        import pandas as pd

        names, ordering = self.columns, self._rules.ordering if self._rules else ()
        rows = [
            {
                **{name: getattr(rule, name) for name in ("kind", "low", "high")},
                "levels": rule.levels,
                "shared": rule.values if rule.kind in ("continuous", "whole") else (),
                "relation": rule.relation,
                "at_most": tuple(names[b] for a, b in ordering if a == k),
                "step": rule.grid,
            }
            for k, rule in enumerate(column_rules(self))
        ]
        return pd.DataFrame(rows, index=pd.Index(names, name="column"))

    @property
    def options(self) -> dict[str, Any]:
        """The keywords with which `fit` makes this Model again. None marks what it chose.

        >>> plom.fit(data.head(40), **model.options).n_samples
        40
        """
        return {
            **{name: getattr(self, name) for name in ("scaling", "pca_tol", "kappa")},
            "log": self.log or None,
            "epsilon": self.epsilon if self._epsilon_given else None,
            "m": self.m if self._m_given else None,
            **(self._rules.options if self._rules else {}),
            **({"partition": _partition_option(self, self._partition)} if self._partition else {}),
        }

    @property
    def constraint(self) -> dict[str, Any] | None:
        """What `constrain` solved for and how well, or None.

        >>> plom.constrain(model, seed=0).constraint["steps"]
        30
        """
        return self._asked("constraint")

    @property
    def learned(self) -> dict[str, Any] | None:
        """What `learn` found and chose, and how it scored on rows that were held out, or None.

        `responses` has the error of each one's trend, as a share of its spread, and `trend` says
        whether rows are made from those. `groups` are the inputs that are taken to be independent
        of each other. `wild_rows` lie far off a trend, and `failed` are those that you named. Both
        are counted from 1.

        >>> model.learned is None
        True
        """
        return self._asked("learned")

    @property
    def calibration(self) -> dict[str, Any] | None:
        """What `calibrate` achieved, or None.

        `effective_samples` is how many originals carry the answer, and `unexpressed` the part of
        the target that the data cannot express. `features` is a DataFrame of each feature's mean
        and spread: the data's, the target's and the calibrated ones. Its columns `moved`, `miss`
        and `unexpressed` are in the data's standard deviations.

        For a posterior through the trends, the prior stands in for the data, and
        `effective_samples` counts independent draws. It also has each input's 95% `intervals`, the
        inputs that stay `uninformed`, and any inferred `errors`: a median and an interval.

        >>> plom.calibrate(model, mean={"depth": 0.39}).calibration["measured"]
        ['depth']
        """
        return self._asked("calibration")

    @property
    def dynamics(self) -> Dynamics:
        """How its chains move, unless a run is given others.

        >>> model.dynamics.f0
        4.0
        """
        return self._generator.usual_dynamics() if self._generator else Dynamics()

    def g(self, m: int | None = None) -> Matrix:
        """The paper's basis [g_m], with the columns lambda^kappa psi (Definition 5.1).

        Parameters
        ----------
        m : int, optional
            The order. By default the Model's.

        Returns
        -------
        numpy.ndarray
            N by m.

        Examples
        --------
        >>> model.g(4).shape
        (60, 4)
        """
        maps = self._maps.holding(m := order_of(self, m), self.eta)
        return maps.eigenvectors(m) * maps.eigenvalues[:m] ** self.kappa

    def a(self, m: int | None = None) -> Matrix:
        """[a_m] = g (g^T g)^-1 (Definition 5.3).

        Parameters
        ----------
        m : int, optional
            The order. By default the Model's.

        Returns
        -------
        numpy.ndarray
            N by m.

        Examples
        --------
        >>> model.a(4).shape
        (60, 4)
        """
        maps = self._maps.holding(m := order_of(self, m), self.eta)
        return maps.dual_eigenvectors(m) / maps.eigenvalues[:m] ** self.kappa

    def _asked(self, name: str) -> Any:
        return self._generator and self._generator.attribute(self, name)

    def __repr__(self) -> str:
        groups = ", partitioned" * bool(self._partition)
        return (
            f"Model(n_samples={self.n_samples}, n_features={self.n_features}, nu={self.nu}, "
            f"epsilon={self.epsilon:.4g}, m={self.m}{groups}{self._asked('repr') or ''})"
        )

    def _repr_html_(self) -> str:
        verdict = self._generator.description(self).verdict if self._generator else ""
        rows = [("Verdict", verdict)] * bool(verdict) + [("Warning", x) for x in self.warnings]
        rows += described(self).items()
        cell = '<{0} style="text-align:left">{1}</{0}>'.format
        body = "".join(f"<tr>{cell('th', x)}{cell('td', html.escape(y))}</tr>" for x, y in rows)
        # The classes keep a notebook's MathJax away from a name such as $x$.
        return (
            '<table class="tex2jax_ignore mathjax_ignore">'
            f"<caption>PLoM model</caption>{body}</table>"
        )


def check_model(model: object) -> Model:
    if not isinstance(model, Model):
        raise PlomError(f"Expected a Model, as fit returns, and got a {type(model).__name__}.")
    return model


def encoding_of(model: Model) -> Encoding:
    return model._encoding


def maps_of(model: Model, *orders: int) -> DiffusionMaps:
    """The eigenpairs that are at hand, after computing any that chains of these orders lack."""
    return model._maps.holding(columns_for(model, *orders), model.eta)


def columns_for(model: Model, *orders: int) -> int:
    """How many basis vectors chains of these orders use. At m = N they use none."""
    return max((m for m in orders if m != model.n_samples), default=1)


def rules_of(model: Model) -> Rules | None:
    return model._rules


def partition_of(model: Model) -> Partition | None:
    return model._partition


def component_labels(model: Model) -> Array:
    """The group of each component, from 0."""
    labels = np.zeros(model.nu, int)
    for label, group in enumerate(groups_of(model.eta, model._maps)):
        labels[group.components] = label
    return labels


def group_figures(model: Model) -> list[dict[str, Any]] | None:
    """For each group of a partition: its components, any columns, its bandwidths, ε and order."""
    if not (partition := model._partition):
        return None
    figures, names = [], np.array(model.columns, dtype=object)
    for group, members in zip(groups_of(model.eta, model._maps), partition.members, strict=True):
        s, s_hat = bandwidths(model.n_samples, len(group.components))
        figures.append(
            {
                "components": (group.components + 1).tolist(),
                "columns": names[members].tolist() if partition.of_columns else None,
                **{"s": s, "s_hat": s_hat, "epsilon": group.maps.epsilon},
                "m": group.order(model.m),
            }
        )
    return figures


def _partition_option(model: Model, partition: Partition) -> Any:
    if partition.searched:
        return "auto"
    names: list[Any] = model.columns if partition.of_columns else list(range(1, model.nu + 1))
    if not partition.of_columns and set(map(str, names)) & set(model.columns):
        names = [f"h{k}" for k in names]  # a command would take the numbers for those columns
    return [[names[k] for k in members] for members in partition.members]


def column_rules(model: Model) -> tuple[Rule, ...]:
    return model._rules.columns if model._rules else (Rule("free"),) * model.n_features


def order_of(model: Model, m: int | None) -> int:
    """`m`, checked, or else the model's."""
    return model.m if m is None else checks.whole_number(m, "m", most=model.n_samples)


def with_generator(model: Model, generator: Any, **changes: Any) -> Model:
    """A new m counts as given, so that a fit of some rows has it too."""
    changes["_m_given"] = model._m_given or changes.get("m", model.m) != model.m
    return replace(model, _generator=generator, **changes)


def without_basis(model: Model) -> Model:
    """For tasks that only fit it anew, and need none of its N² numbers."""
    return replace(model, _maps=model._maps.bare())


def with_warnings(model: Model, warnings: tuple[str, ...]) -> Model:
    return replace(model, _warnings=model._warnings + warnings)


def data_digest(model: Model) -> str:
    digest = hashlib.sha256(json.dumps(model.columns).encode())
    digest.update((model.data + 0.0).astype("<f8").tobytes())  # adding 0 folds -0 into 0
    return digest.hexdigest()


def described(model: Model) -> dict[str, str]:
    """A fit in words, for a notebook or a report: what was found, and then the settings."""
    constant, generator = model.n_features - model.n_varying, model._generator
    how = {name: "given" if value else "chosen" for name, value in model.options.items()}
    how["m"] = "see above" if generator and generator.fold_seed is not None else how["m"]
    maps, words = maps_of(model), generator and generator.description(model)
    rows = {
        "Data": f"N = {model.n_samples:,} rows, n = {model.n_features:,} columns"
        + (f" ({constant:,} constant)" if constant else ""),
        "Columns": some_names(model.columns, 20),
        **({**words.settings, **words.findings} if words else {}),
        "Rules": ". ".join(rule_lines(model)),
        "In logarithms": some_names(model.log, 20),
        "PCA": f"ν = {model.nu} at pca_tol {model.pca_tol:g}; scaling: {model.scaling}",
        "Bandwidths": f"s = {model.s:.4g}, ŝ = {model.s_hat:.4g}",
        "Diffusion maps": f"ε = {model.epsilon:.6g} ({how['epsilon']}), m = {model.m} "
        f"({how['m']}), κ = {model.kappa}; {maps.n_resolved} vectors "
        + ("resolved" if maps.is_whole else "computed"),
    }
    if groups := group_lines(model):
        del rows["Bandwidths"], rows["Diffusion maps"]
        rows |= groups
    return {name: text for name, text in rows.items() if text}


def group_lines(model: Model) -> dict[str, str]:
    """A partition in words, by title."""
    if not (figures := group_figures(model)):
        return {}
    how = "found" if model.options["partition"] == "auto" else "given"
    lines = {
        "Partition": f"{len(figures)} independent groups ({how}), whose rows are paired at "
        "random; a run's m is that of the largest"
    }
    for number, x in enumerate(figures, start=1):
        columns = f"{some_names(x['columns'], 8)}; " if x["columns"] else ""
        lines[f"Group {number}"] = (
            f"{columns}component{'s' * (len(x['components']) > 1)} {format_ranges(x['components'])}"
            f"; ŝ = {x['s_hat']:.4g}, ε = {x['epsilon']:.4g}, m = {x['m']}"
        )
    return lines


def rule_lines(model: Model) -> list[str]:
    if model._rules is None:
        return []
    return rules_in_words(model._rules, model._encoding.columns) or ["None found"]
