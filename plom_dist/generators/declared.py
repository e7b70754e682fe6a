"""The generator of a learned Model of which the user has declared laws, limits or axes."""

import hashlib
from dataclasses import dataclass, field, fields, replace
from typing import Any

from plom_dist.arrays import Array
from plom_dist.chains.geometry import Geometry
from plom_dist.columns.rules import some_names
from plom_dist.generators.base import Description, Generator, Options, Read, Stored, generator_of
from plom_dist.generators.learned import Learned
from plom_dist.generators.trend import GroupLaw, TrendRows
from plom_dist.law.declared import Declarations
from plom_dist.law.fitted import FittedLaw
from plom_dist.law.stored import packed, unpacked
from plom_dist.model import Model, with_generator

_OWN_SCORE = (
    "The scores are of rows whose inputs are learned from the table, and not drawn from their "
    "declared laws. If the table is no random sample, go by the trends' errors and bands alone."
)
_OTHER_MOMENTS = (
    "`constrain` gives the rows the moments of the table, and so would set aside the declared "
    "laws. Leave it out, or learn without the laws."
)
_NO_PRIOR = (
    "This target reweights the table's rows, and so the declared laws play no part. They are the "
    "prior only for `observed` responses."
)


@dataclass(frozen=True)
class Declared(Learned):
    declarations: Declarations = field(default_factory=Declarations, compare=False)

    @classmethod
    def of(cls, learned: Learned, declarations: Declarations) -> Learned:
        own = {x.name: getattr(learned, x.name) for x in fields(Learned)}
        return cls(**own, declarations=declarations) if declarations else learned

    @property
    def like_data(self) -> bool:  # type: ignore[override]
        return not self.declarations.unlike_table

    @property
    def cautions(self) -> dict[str, str]:  # type: ignore[override]
        return Learned.cautions | (
            {} if self.like_data else {"validate": _OWN_SCORE, "calibrate": _NO_PRIOR}
        )

    @property
    def refusals(self) -> dict[str, str]:  # type: ignore[override]
        return {**Learned.refusals, **({} if self.like_data else {"constrain": _OTHER_MOMENTS})}

    @property
    def digest(self) -> str:
        """Of the words, since a table of quantiles differs in its last bits between machines."""
        known = self.declarations
        axis = None if known.axis is None else known.axis.round(12).tolist()
        laws = [(x.text, f"{x.knots[len(x.knots) // 3]:.9g}") for x in known.marginals]
        parts = known.columns, laws, known.correlation.round(9).tolist(), axis
        parts += () if known.sample is None else (len(known.sample),)  # type: ignore[assignment]
        return hashlib.sha256(repr((*parts, [x.text for x in known.limits])).encode()).hexdigest()

    def variance_warnings(self, model: Model, kept: float, what: str = "variance") -> list[str]:
        return super().variance_warnings(model, kept, what) * self.like_data

    def geometry(self, model: Model, plain: Geometry) -> Geometry:
        rows, known = super().geometry(model, plain), self.declarations
        if not isinstance(rows, TrendRows):
            return rows
        laws: list[Any] = list(map(known.law, known.groups))
        if known.sample is not None:  # the chains start from the chosen runs too
            law = self.law(model)
            learned = (x for x in law.structure.groups if x not in known.groups)
            laws += [GroupLaw(x, law.input_law(x, ())) for x in learned]
        return replace(rows, laws=tuple(laws), limits=known.limits)

    def law(self, model: Model) -> FittedLaw:
        return replace(super().law(model), declared=self.declarations)

    def whitened(self, model: Model) -> Generator:
        return self._plain().whitened(model)

    def refit(self, model: Model, rows: Array, options: Options, fold: int | None = None) -> Model:
        """A fold is compared with the table's rows, so it does without the laws."""
        own = self if fold is None else self._plain()
        return Learned.refit(own, model, rows, options, fold)

    def attribute(self, model: Model, name: str) -> Any:
        usual, known = super().attribute(model, name), self.declarations
        if name != "learned":
            return usual
        laws = {
            model.columns[k]: x.text for k, x in zip(known.columns, known.marginals, strict=True)
        }
        return usual | {"laws": laws, "limits": list(dict.fromkeys(x.text for x in known.limits))}

    def description(self, model: Model) -> Description:
        usual, own = super().description(model), self.attribute(model, "learned")
        laws = [f"{name!r} is {text}" for name, text in own["laws"].items()]
        words = {"Declared laws": some_names(laws, 12), "Declared limits": "; ".join(own["limits"])}
        if (sample := self.declarations.sample) is not None:
            words["Chosen runs"] = (
                f"{model.n_samples - len(sample):,}, which serve the trends alone"
            )
        findings = {title: text for title, text in words.items() if text}
        return usual._replace(findings={**usual.findings, **findings})

    def stored(self, model: Model) -> Stored:
        (saved, arrays), (layout, numbers) = super().stored(model), packed((self.declarations,))
        arrays["declared_layout"] = layout, "declared_byte"
        arrays["declared"] = numbers, "declared_number"
        return saved | {"declared": True}, arrays

    def _plain(self) -> Learned:
        return Learned(**{x.name: getattr(self, x.name) for x in fields(Learned)})


def restored(model: Model, saved: Any, read: Read) -> Model:
    (declarations,), learned = unpacked(*read("declared_layout", "declared")), generator_of(model)
    assert isinstance(learned, Learned)
    return with_generator(model, Declared.of(learned, declarations))
