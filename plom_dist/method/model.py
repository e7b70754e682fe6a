"""The deterministic objects of PLoM for one data set."""

import hashlib
import html
import json
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from plom_dist import checks
from plom_dist.method.arrays import Frozen, Matrix, Vector
from plom_dist.method.density import bandwidths
from plom_dist.method.diffusion_maps import DiffusionMaps
from plom_dist.method.dynamics import Constraint, Tilt
from plom_dist.method.pca import PCA
from plom_dist.method.scaling import Scaling


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Model(Frozen):
    """What `fit` learns from a table: immutable, and all that the chains need.

    Fields with an underscore are shared inside the package, and are no part of its interface.
    """

    data: Matrix
    eta: Matrix
    m: int
    kappa: int
    _columns: tuple[str, ...]
    _warnings: tuple[str, ...]
    _scaling: Scaling
    _pca: PCA
    _maps: DiffusionMaps
    _epsilon_given: bool
    _m_given: bool
    _constraint: Constraint | None = None

    @property
    def columns(self) -> list[str]:
        return list(self._columns)

    @property
    def warnings(self) -> list[str]:
        """What `fit` warned of."""
        return list(self._warnings)

    @property
    def n_samples(self) -> int:
        return self.data.shape[0]

    @property
    def n_features(self) -> int:
        return self.data.shape[1]

    @property
    def n_varying(self) -> int:
        """The features that are not constant."""
        return int(self._scaling.varying.sum())

    @property
    def scaling(self) -> str:
        return self._scaling.method

    @property
    def log(self) -> list[str]:
        """The columns that are learned in logarithms."""
        return [self._columns[index] for index in np.flatnonzero(self._scaling.logged)]

    @property
    def pca_tol(self) -> float:
        return self._pca.tolerance

    @property
    def nu(self) -> int:
        return self.eta.shape[1]

    @property
    def pca_eigenvalues(self) -> Vector:
        return self._pca.eigenvalues

    @property
    def s(self) -> float:
        return bandwidths(self.n_samples, self.nu)[0]

    @property
    def s_hat(self) -> float:
        return bandwidths(self.n_samples, self.nu)[1]

    @property
    def epsilon(self) -> float:
        return self._maps.epsilon

    @property
    def eigenvalues(self) -> Vector:
        """All N eigenvalues of the diffusion maps, from 1 downwards."""
        return self._maps.eigenvalues

    @property
    def n_resolved(self) -> int:
        """How many basis vectors are more than rounding noise."""
        return self._maps.n_resolved

    @property
    def constraint(self) -> dict[str, Any] | None:
        """What `constrain` solved for and how well, or None."""
        solved = self._constraint
        if solved is None:
            return None
        return {
            "m": self.m,
            "steps": solved.steps,
            **vars(solved.dynamics),
            **{key: getattr(solved, key) for key in ("covariance", "seed", "iterations", "error")},
        }

    def g(self, m: int | None = None) -> Matrix:
        """The paper's basis [g_m], N by m, with the columns lambda^kappa psi (Definition 5.1)."""
        m = self._order(m)
        return self._maps.eigenvectors(m) * self.eigenvalues[:m] ** self.kappa

    def a(self, m: int | None = None) -> Matrix:
        """[a_m] = g (g^T g)^-1, N by m (Definition 5.3)."""
        m = self._order(m)
        return self._maps.dual_eigenvectors(m) / self.eigenvalues[:m] ** self.kappa

    @property
    def _tilt(self) -> Tilt | None:
        return self._constraint.tilt if self._constraint else None

    def _unconstrained(self) -> "Model":
        return replace(self, _constraint=None)

    def _whitened(self) -> "Model":
        """The same chains, with the whitened components h1, h2, ... as the features."""
        zeros, ones = np.zeros(self.nu), np.ones(self.nu)
        return replace(
            self,
            data=self.eta,
            _columns=tuple(f"h{k + 1}" for k in range(self.nu)),
            _scaling=Scaling("none", zeros, ones, zeros.astype(bool)),
            _pca=PCA(self.pca_tol, zeros, ones, np.eye(self.nu)),
        )

    def _order(self, m: int | None) -> int:
        return self.m if m is None else checks.whole_number(m, "m", most=self.n_samples)

    @cached_property
    def _data_digest(self) -> str:
        digest = hashlib.sha256(json.dumps(self._columns).encode())
        digest.update((self.data + 0.0).astype("<f8").tobytes())  # adding 0 folds -0 into 0
        return digest.hexdigest()

    def _scalars(self) -> dict[str, Any]:
        names = "n_samples n_features n_varying scaling pca_tol nu s s_hat epsilon m kappa"
        return {name: getattr(self, name) for name in [*names.split(), "n_resolved"]}

    def __repr__(self) -> str:
        return (
            f"Model(n_samples={self.n_samples}, n_features={self.n_features}, nu={self.nu}, "
            f"epsilon={self.epsilon:.4g}, m={self.m}{', constrained' if self._constraint else ''})"
        )

    def _repr_html_(self) -> str:
        def some(names: list[str]) -> str:
            rest = f", and {len(names) - 12} more" if len(names) > 12 else ""
            return ", ".join(names[:12]) + rest

        solved = self._constraint
        rows = [
            ("Data", f"{self.n_samples} samples of {self.n_features} features"),
            ("Columns", some(self.columns)),
            ("In logarithms", some(self.log)),
            ("PCA", f"ν = {self.nu} at pca_tol {self.pca_tol:g}, {self.scaling} scaling"),
            ("Bandwidths", f"s = {self.s:.4g}, ŝ = {self.s_hat:.4g}"),
            ("Diffusion maps", f"ε = {self.epsilon:.4g}, m = {self.m}"),
            ("Constrained", f"for m = {self.m} and {solved.steps} steps" if solved else ""),
            *(("Warning", message) for message in self._warnings),
        ]
        cell = '<{0} style="text-align:left">{1}</{0}>'.format
        body = "".join(
            f"<tr>{cell('th', label)}{cell('td', html.escape(text))}</tr>"
            for label, text in rows
            if text
        )
        # The classes keep a notebook's MathJax away from a name such as $x$.
        return (
            '<table class="tex2jax_ignore mathjax_ignore">'
            f"<caption>PLoM model</caption>{body}</table>"
        )
