"""The generator that `learn` chooses: short chains, and a last step that keeps the variance."""

import textwrap
from collections.abc import Container
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.spatial import KDTree

from plom_dist.arrays import Array, one_blas_thread
from plom_dist.build_model import refit
from plom_dist.chains.block import Block
from plom_dist.chains.geometry import Geometry
from plom_dist.chains.isde.sampler import Isde
from plom_dist.generators.base import (
    LEAST_KEPT,
    Description,
    Generator,
    Options,
    Read,
    Stored,
    law_of,
    lost_variance,
    plain_generator,
)
from plom_dist.generators.format3 import Format3Trend
from plom_dist.generators.groups import GroupRows
from plom_dist.generators.trend import TrendRows
from plom_dist.law.describe import structure_in_words, structure_object
from plom_dist.law.fitted import FittedLaw
from plom_dist.law.search import Roles
from plom_dist.law.stored import packed, unpacked
from plom_dist.law.structure import Structure
from plom_dist.law.surrogate import Surrogate
from plom_dist.method.dynamics import Dynamics
from plom_dist.model import Model, column_rules, encoding_of, with_generator
from plom_dist.regression.regressors import COMMITTEE
from plom_dist.stored_settings import read_dynamics, tupled

_MOST_ADDED = 0.04  # to the variance, by moves along the neighbourhoods: 2% of a spread
EDITION = 3  # of the way in which `learn` chooses and fits. Release 1.1.0 had the first.
_LAST_STEP = "the last step that `learn` chose"


class Setting(NamedTuple):
    """One way to learn a table."""

    log: tuple[int, ...]  # positions of the columns that are learned in logarithms
    m: int | None  # None for as many as there are rows
    steps: int
    neighbours: int = 0  # if any, each row moves among so many of its nearest,
    reach: float = 0.0  # by this share of its distance from them
    trend: bool = False  # whether the chains give only the inputs: see trend.py
    partition: bool = False  # whether each independent group has chains of its own

    def order(self, n_samples: int) -> int:
        return min(self.m or n_samples, n_samples)

    def geometry(self, plain: Geometry) -> Geometry:
        """With the last step of the chains, which each group of a partition takes by itself."""
        if isinstance(plain, GroupRows):
            return replace(plain, groups=tuple(map(self.geometry, plain.groups)))
        return Neighbourhoods.along(plain, self) if self.neighbours else Rescaled.extending(plain)


@dataclass(frozen=True, eq=False)
class Rescaled(Geometry):
    """Gives each realization the data's mean and variance. No sum spans two of them."""

    def whitened(self, states: Array) -> Array:
        points = self.expand(states)
        centred = points - points.mean(axis=-2, keepdims=True)
        spread = centred.std(axis=-2, ddof=1, keepdims=True)
        return centred / np.where(spread > 1e-6, spread, 1.0)


@dataclass(frozen=True, eq=False)
class Neighbourhoods(Geometry):
    """Turns each row's move into one along the row's own neighbourhood.

    That adds little to the variance, and rescaling would push the rows off a thin manifold.
    """

    axes: Array  # (count, N, nu): of each neighbourhood, times the root of its size

    @classmethod
    def along(cls, plain: Geometry, setting: Setting) -> "Neighbourhoods":
        eta, distinct = plain.eta, np.unique(plain.eta, axis=0)
        count = min(setting.neighbours, len(distinct) - 1)
        offsets = distinct[KDTree(distinct).query(eta, range(2, count + 2))[1]] - eta[:, None]
        with one_blas_thread():
            _, sizes, axes = np.linalg.svd(offsets / np.sqrt(count), full_matrices=False)
        squares, allowed = np.square(setting.reach * sizes), _MOST_ADDED * eta.size
        if squares.sum() > allowed:  # the longest moves, those of lone rows, are cut to one length
            cap = brentq(lambda x: np.minimum(squares, x).sum() - allowed, 0, squares.max())
            squares = np.minimum(squares, cap)
        return cls.extending(plain, np.moveaxis(squares[..., None] ** 0.25 * axes, 1, 0))

    def whitened(self, states: Array) -> Array:
        moves = self.expand(states) - self.eta
        moves /= np.sqrt(np.square(moves).mean(axis=-1, keepdims=True).mean(axis=-2, keepdims=True))
        return sum(((moves * x).sum(axis=-1, keepdims=True) * x for x in self.axes), start=self.eta)


@dataclass(frozen=True)
class Learned(Generator):
    setting: Setting
    dynamics: Dynamics
    seed: int
    picks: tuple[Setting, ...]  # for each fold, what was chosen without its rows
    restores: bool  # whether a row gets back what the PCA left out of its nearest original
    scores: dict[str, Any]
    structure: Structure | None = None  # None if it was never looked for
    fixed: tuple[str, ...] = ()  # the options that the user gave
    edition: int = EDITION
    # The fitted responses, if rows are made from them; or those of a store of format 3.
    surrogates: tuple[Surrogate, ...] = field(default=(), compare=False)
    format3: tuple[Format3Trend, ...] = field(default=(), compare=False)
    isde: type[Isde] = Isde

    cautions: ClassVar = {
        "constrain": f"The constraints take the place of {_LAST_STEP} and of any trends, so its "
        "score no longer applies.",
        "calibrate": f"Calibrated rows are drawn directly, without the chains and {_LAST_STEP}. "
        "Its rules, logarithms and any trends stay, and its score no longer applies.",
        "study": f"d² is that of the chains alone, without {_LAST_STEP}. `validate` judges the "
        "finished rows.",
        "exact_distance": f"The exact distance is that of endless chains, without {_LAST_STEP}.",
    }

    def given_to(self, model: Model) -> Model:
        encoding = encoding_of(model).restoring() if self.restores else encoding_of(model)
        m = self.setting.order(model.n_samples)
        chosen, *picks = (
            x._replace(partition=bool(model.partition)) for x in (self.setting, *self.picks)
        )
        isde = plain_generator(model).isde
        generator = replace(self, setting=chosen, picks=tuple(picks), isde=isde)
        return with_generator(model, generator, m=m, _encoding=encoding)

    def as_one_group(self, model: Model) -> Model:
        """An order that was chosen for the groups would not hold all the components."""
        generator = replace(self, setting=self.setting._replace(m=None))
        return generator.given_to(super().as_one_group(model))

    @property
    def fold_seed(self) -> int:
        return self.seed

    @property
    def failed_rows(self) -> tuple[int, ...]:
        return self.structure.failed if self.structure else ()

    def usual_dynamics(self) -> Dynamics:
        return self.dynamics

    def usual_steps(self, model: Model, dynamics: Dynamics) -> int:
        return self.setting.steps

    def run_warnings(self, model: Model, block: Block, options: Options) -> list[str]:
        message = (
            f"This Model was chosen and scored with `m={model.m}` and "
            f"`steps={self.setting.steps}`. Its score says nothing of other values."
        )
        differs = (block.m, block.horizons[0]) != (model.m, self.setting.steps)
        return [message] * differs + super().run_warnings(model, block, options)

    def variance_warnings(self, model: Model, kept: float, what: str = "variance") -> list[str]:
        # Rescaling gives the variance of the N rows themselves, which is (N - 1)/N of the estimate.
        return lost_variance(kept, what, LEAST_KEPT * (1 - 1 / model.n_samples))

    def geometry(self, model: Model, plain: Geometry) -> Geometry:
        chains = self.setting.geometry(plain)
        if self.setting.trend and self.structure:
            return TrendRows.of_model(model, self.structure, chains, self.surrogates, self.format3)
        return chains

    def decode_seconds(self, model: Model) -> float:
        count = len(self.structure.trends) if self.setting.trend and self.structure else 0
        return self.setting.trend * 3e-4 + count * (
            3e-4 + 8e-9 * model.n_samples * min(model.n_samples, 1000)
        )

    def law(self, model: Model) -> FittedLaw:
        groups = None
        if self.structure and "groups" in self.fixed:
            groups = tuple(group for group in self.structure.groups if len(group) > 1)
        roles = Roles(None, groups, unlogged(model, self.fixed), self.failed_rows)
        roles = roles._replace(empty=self.structure.empty if self.structure else ())
        return FittedLaw(model, self.structure, roles, self.surrogates)

    def whitened(self, model: Model) -> Generator:
        """The components are those of the chains, before any trend."""
        return replace(
            self,
            setting=self.setting._replace(trend=False),
            structure=None,
            surrogates=(),
            format3=(),
        )

    def refit(self, model: Model, rows: Array, options: Options, fold: int | None = None) -> Model:
        setting = self.setting if fold is None else self.picks[fold]
        setting = setting._replace(m=options["m"] or setting.m)
        changes: dict[str, Any] = {"logged": np.isin(range(model.n_features), setting.log)}
        if fold is not None and setting.m is None:  # its chains use no basis, so any will do
            changes["epsilon"] = model.epsilon
        part = refit(model, rows, setting.m, **changes)
        law = law_of(model).of_rows(rows) if self.structure else None
        structure, surrogates = law and law.structure, law.trends if law and setting.trend else ()
        fitted: Any = {"structure": structure, "surrogates": surrogates, "format3": ()}
        return replace(self, setting=setting, **fitted).given_to(part)

    def attribute(self, model: Model, name: str) -> Any:
        chosen = self.setting._asdict() | {"log": model.log, "m": model.m, "pca_tol": model.pca_tol}
        chosen |= vars(self.dynamics) | {"seed": self.seed} | self.scores
        chosen |= structure_object(self.structure, model.columns, self.scores)
        return {"learned": chosen, "repr": ", learned"}.get(name)

    def description(self, model: Model) -> Description:
        steps, near, reach = self.setting.steps, self.setting.neighbours, self.setting.reach
        last = "rescaled to keep the variance" + (" (of any logarithms)" if model.log else "")
        if near:
            last = f"each row moves among its {near} nearest, by {reach:g} of their distance"
        if self.setting.trend:
            last = (f"{last}; " if near else "") + "inputs with their own distributions"
            last += ", and responses from their trends" * bool(
                self.structure and self.structure.trends
            )
        last += f"; noise cut off at pca_tol {model.pca_tol:.2g}" if self.restores else ""
        found = structure_in_words(self.structure, model.columns, self.scores, self.setting.trend)
        chosen = f"m = {model.m}, {steps} step{'s' * (steps > 1)}, {last}"
        lines = textwrap.wrap(chosen, 100, initial_indent="Chosen  ", subsequent_indent=" " * 8)
        return Description({"Learned": chosen}, (*lines,), self.scores.get("summary", ""), found)

    def stored(self, model: Model) -> Stored:
        """Release 1.1.0 reads a setting of five fields, and passes over keys that it lacks."""
        settings = [x._asdict() for x in (self.setting, *self.picks)]
        for setting in settings:
            del setting["partition"]  # which the Model tells
        saved: dict[str, Any] = {"trends": [x.pop("trend") for x in settings]}
        saved |= {"setting": settings[0], "picks": settings[1:], "dynamics": vars(self.dynamics)}
        saved |= {x: getattr(self, x) for x in ("seed", "restores", "scores", "fixed", "edition")}
        saved["structure"], saved["regressors"], saved["failed"], saved["empty"] = (
            self.structure.stored() if self.structure else (None, None, (), ())
        )
        flags, arrays = {"trend": True} if self.setting.trend else {}, {}
        if saved["failed"] or COMMITTEE.name in (saved["regressors"] or ()):
            flags["committee"] = True  # whose settings an older release would take for a process's
        if self.surrogates:
            layout, numbers = packed(self.surrogates)
            arrays = {"trend_layout": (layout, "trend_byte"), "trends": (numbers, "trend_number")}
            flags["fitted_trends"] = saved["fitted_trends"] = True
        return {"learned": saved, **flags}, arrays


def unlogged(model: Model, fixed: Container[str]) -> tuple[int, ...]:
    """The columns that the user's own list of logarithms leaves out."""
    return tuple(np.flatnonzero(~encoding_of(model).logged).tolist()) if "log" in fixed else ()


def restored(model: Model, saved: dict[str, Any], read: Read) -> Model:
    settings = saved["setting"], *saved["picks"]
    trends = zip(settings, saved.get("trends", [False] * len(settings)), strict=True)
    chosen, *picks = (Setting(**tupled(one), trend=trend) for one, trend in trends)
    rest: Any = saved["seed"], tuple(picks), saved["restores"], saved["scores"]
    structure = saved.get("structure") and Structure.restored(
        saved["structure"], saved.get("regressors"), saved.get("failed", []), saved.get("empty", [])
    )
    rest += structure, tuple(saved.get("fixed", ())), saved.get("edition", 1)
    learned = Learned(chosen, read_dynamics(saved["dynamics"]), *rest)
    if saved.get("fitted_trends"):
        learned = replace(learned, surrogates=unpacked(*read("trend_layout", "trends")))
    elif chosen.trend and structure:
        table, count = (model.data, column_rules(model), structure), len(structure.responses)
        with one_blas_thread():
            learned = replace(learned, format3=tuple(Format3Trend(*table, k) for k in range(count)))
    return learned.given_to(model)
