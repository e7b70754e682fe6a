"""The law that serves given values of a Model without trends. It needs no search for responses.

Every other column is regressed on the given ones, by the quick regressor.
"""

from dataclasses import dataclass, replace
from functools import cached_property

from plom_dist.arrays import Matrix, Vector, one_blas_thread
from plom_dist.columns.rules import Rule, is_firm
from plom_dist.law.density import KernelDensity
from plom_dist.law.fitted import FittedLaw
from plom_dist.law.forms import best_response
from plom_dist.law.inputs import InputLaw
from plom_dist.law.response import Response
from plom_dist.law.structure import Structure
from plom_dist.law.table import Positions, Table
from plom_dist.model import encoding_of
from plom_dist.regression.regressor import Regressor
from plom_dist.regression.regressors import BETWEEN_DESIGNS, QUICK


@dataclass(eq=False)
class DirectLaw(FittedLaw):
    regressor: Regressor = QUICK

    @cached_property
    def between_levels(self) -> "DirectLaw":
        return replace(self, regressor=BETWEEN_DESIGNS)

    @cached_property
    def structure(self) -> Structure:
        return Structure((), (), (), ())

    @property
    def most_predictors(self) -> int:
        return len(self.names)

    def noise_law(self, residuals: Matrix, given: Positions) -> InputLaw:
        with one_blas_thread():
            return KernelDensity.of(residuals, self.table, given)

    def _trend_table(self, columns: Positions) -> tuple[Table, slice]:
        return self.table, slice(None)

    def _regressor(self) -> str:
        return self.regressor.name

    def _best_response(
        self, table: Table, response: Response, columns: Positions, *, logs: bool
    ) -> Response:
        """It is in logarithms if the Model is."""
        logged = encoding_of(self.model).logged[list(columns)].all()
        return best_response(table, response, ["log" if logged else "plain"], self.regressor)

    def _without_weak_cap(self, rule: Rule, column: Vector) -> Rule:
        """Values below 1 are too weak a sign of a fraction, unless rules were asked for."""
        kept = rule.high != 1 or is_firm(rule, 1) or self.model.options.get("rules")
        return rule if kept else rule._replace(high=float("inf"))
