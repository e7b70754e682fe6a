"""The generator that `calibrate` gives a Model: direct draws that agree with measurements."""

import copy
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from plom_dist.arrays import Array, Matrix, spreads
from plom_dist.chains.block import Block
from plom_dist.chains.geometry import Geometry
from plom_dist.chains.seeds import Purpose, generator
from plom_dist.columns.rules import some_names
from plom_dist.errors import PlomError
from plom_dist.generators.base import (
    Description,
    Generator,
    Options,
    Read,
    Stored,
    generator_of,
    law_of,
)
from plom_dist.generators.calibrated_law import CalibratedLaw
from plom_dist.generators.direct import Direct, DirectRows
from plom_dist.generators.learned import Learned
from plom_dist.law.fitted import FittedLaw
from plom_dist.law.inversion import EVALUATIONS
from plom_dist.law.surrogate import Surrogate
from plom_dist.method.dynamics import Dynamics
from plom_dist.model import Model, order_of, rules_of, with_generator
from plom_dist.stored_settings import tupled

# For each feature, in its own units. The last three are in the data's standard deviations.
FIGURES = (
    *("data_mean", "target_mean", "mean", "data_std", "target_std", "std"),
    *("moved", "miss", "unexpressed"),
)
_AGAIN = "This Model was calibrated already. The new target takes the place of the old one."
_STAND_INS = 1000, 2000  # rows: enough to show the law, and few enough for a quick trend
_FIXED = 1e-6  # a calibrated feature that spans less of the data's spread is constant
_ROWS_A_LEVEL = 50  # a measured feature with so few exact values has them as its levels
# Each of the law's arrays: its name in a store, and its dimensions.
_ARRAYS = {
    "level_directions": ("held", "held_direction", "component"),
    "directions": ("directions", "direction", "component"),
    "points": ("points", "measurement", "direction"),
    "root": ("root", "scatter", "direction"),
    "noise": ("noise", "other_direction", "direction"),
    "level_indicators": ("marks", "sample", "mark"),
    "level_log_weights": ("wants", "measurement", "mark"),
    "given": ("given", "given_feature"),
    "values": ("values", "measurement", "given_feature"),
    "log_weights": ("log_weights", "sample"),
    "shift": ("shift", "component"),
}


@dataclass(frozen=True, eq=False)
class Calibrated(Generator):
    density: CalibratedLaw
    figures: Matrix  # (features, FIGURES)
    facts: dict[str, Any]  # in JSON's types: see `Model.calibration`
    before: Generator  # whose chains a study still measures
    # If its rows are put on the trends of that: the measured columns that stay as they were drawn.
    kept: tuple[int, ...] | None = None

    like_data, result_kind = False, "calibration"
    refusals: ClassVar = {
        "constrain": "`constrain` would give a calibrated Model the data's means and variances "
        "back. Leave it out: calibrated rows lose no variance.",
        "validate": "A calibrated Model is meant to differ from its rows, so they cannot judge it. "
        "Validate the Model before it is calibrated.",
        "stationary": "`stationary` finds the law of the paper's plain method, which a calibrated "
        "Model does not follow. Study the Model as it was fitted.",
    }
    cautions: ClassVar = {
        "calibrate": _AGAIN,
        "infer": _AGAIN,
        "study": "d² is that of the Model's chains before it was calibrated. Its calibrated rows "
        "are drawn directly, and no m affects them.",
        "exact_distance": "The exact distance is that of the Model before it was calibrated.",
    }

    @property
    def fold_seed(self) -> int | None:
        return self.before.fold_seed

    def usual_dynamics(self) -> Dynamics:
        return self.before.usual_dynamics()

    def usual_steps(self, model: Model, dynamics: Dynamics) -> int:
        return self.before.usual_steps(model, dynamics)

    def block(self, model: Model, chains: range, options: Options) -> Block:
        order_of(model, options["m"])
        return Block(chains, model.n_samples, (0,), Direct(), seed=0, purpose=Purpose.DIRECT)

    def run_warnings(self, model: Model, block: Block, options: Options) -> list[str]:
        ignored = "rows are drawn directly, so `m`, `steps` and `dynamics` have no effect"
        given = any(options[name] is not None for name in ("m", "steps", "dynamics"))
        return [f"A calibrated Model's {ignored}."] * given

    def variance_warnings(self, model: Model, kept: float, what: str = "variance") -> list[str]:
        return []

    def geometry(self, model: Model, plain: Geometry | None = None) -> DirectRows:
        direct = DirectRows.of_law(model, self.density, plain)
        if self.kept is None:
            return direct
        return direct.on_trends(self.before.law(model), self.kept)

    def decode_seconds(self, model: Model) -> float:
        moves = 0 if self.kept is None else EVALUATIONS if self.kept else 1
        return moves * self.before.decode_seconds(model)

    def of_chains(self, model: Model) -> Model:
        return with_generator(model, self.before)

    def whitened(self, model: Model) -> Generator:
        law = replace(self.density, given=self.density.given[:0], values=self.density.values[:, :0])
        figures = np.full((model.nu, len(FIGURES)), np.nan)
        return Calibrated(law, figures, self.facts, self.before.whitened(model))

    @property
    def exact_columns(self) -> Array:
        """Those whose measured values its rows may have as they are."""
        return self.density.given

    def stand_ins(self, model: Model) -> Matrix:
        count, direct = int(np.clip(model.n_samples, *_STAND_INS)), self.geometry(model)
        return direct.rows(direct.states(generator(0, Purpose.PILOT), count)[None])[0]

    def law(self, model: Model) -> FittedLaw:
        """The Model's own rows know nothing of the measurements, so draws of the law stand in."""
        count = len(rows := self.stand_ins(model))
        rows = np.where(np.ptp(rows, axis=0) > _FIXED * spreads(model.data), rows, rows[0])
        if rules := rules_of(model):
            columns = list(rules.columns)
            for k in self.exact_columns:
                if len(values := np.unique(rows[:, k])) <= count / _ROWS_A_LEVEL:
                    kind = "levels" if len(values) > 1 else "constant"
                    columns[k] = columns[k]._replace(kind=kind, values=tuple(values.tolist()))
            rules = rules._replace(columns=tuple(columns))
        weight = min(1.0, self.facts["effective_samples"] / count)
        law = FittedLaw(replace(model, data=rows, _rules=rules), row_weight=weight)
        if (prior := self.before.law(model)).has_trends:
            measured = tuple(map(model.columns.index, self.facts["measured"]))
            return replace(law, prior=prior, measured=measured if self.kept is None else self.kept)
        return law

    def attribute(self, model: Model, name: str) -> Any:
        if name == "calibration":
            index = pd.Index(model.columns, name="feature")
            figures = pd.DataFrame(self.figures, index, list(FIGURES), copy=True)
            return copy.deepcopy(self.facts) | {"features": figures}
        before = self.before.attribute(model, name)
        own = {"warnings": self.facts["warnings"], "repr": f"{before or ''}, calibrated"}
        return own.get(name, before)

    def description(self, model: Model) -> Description:
        count, observed = self.facts["rows"], self.facts["observed"]
        stated = [name for name in self.facts["measured"] if name not in observed]
        sources = f"{count:,} measured row{'s' * (count > 1)}", "the measured statistics"
        pairs = zip(sources, (observed, stated), strict=True)
        target = "; ".join(f"{what} of {some_names(names, 4)}" for what, names in pairs if names)
        before = self.before.description(model)
        settings = {**before.settings, **before.findings, "Calibrated": target}
        return Description(settings, (f"Target  {target}",))

    def stored(self, model: Model) -> Stored:
        """An array with no values is kept as its shape."""
        (saved, arrays), empty = self.before.stored(model), {}
        for field, (name, *dimensions) in _ARRAYS.items():
            if (values := getattr(self.density, field)).size:
                arrays[f"calibration_{name}"] = (values, *dimensions)
            else:
                empty[name] = values.shape
        arrays["calibration_figures"] = self.figures, "feature", "figure"
        own = {"facts": self.facts, "empty": empty, "kept": self.kept}
        return saved | {"calibration": own}, arrays


def restored(model: Model, saved: dict[str, Any], read: Read) -> Model:
    arrays: dict[str, Array] = {
        field: np.empty(shape)
        if (shape := saved["empty"].get(name))
        else read(f"calibration_{name}")[0]
        for field, (name, *_) in _ARRAYS.items()
    }
    arrays["given"] = arrays["given"].astype(np.intp)
    law = CalibratedLaw(bandwidth=saved["facts"]["bandwidth"], **arrays)
    figures, kept = read("calibration_figures")[0], tupled(saved).get("kept")
    own = Calibrated(law, figures, saved["facts"], generator_of(model), kept)
    return with_generator(model, own)


def before_calibration(model: Model) -> tuple[Generator, tuple[Surrogate, ...]]:
    """With the trends that its rows are made from. A tilt lapses, as does a calibration."""
    before = generator_of(chains := generator_of(model).of_chains(model))
    if not isinstance(before, Learned):
        return before if before.follows_theory else Generator(), ()
    if before.format3:  # a store needs them fitted
        before = replace(before, surrogates=law_of(chains).trends, format3=())
    return before, before.surrogates


def calibration_of(model: Model) -> dict[str, Any]:
    """`Model.calibration`, of a Model that must be calibrated."""
    if not isinstance(found := generator_of(model), Calibrated):
        raise PlomError("This Model is not calibrated. Call plom.calibrate on it first.")
    return found.attribute(model, "calibration")
