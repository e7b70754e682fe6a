"""The regressors that there are. A new one is its own file, and a line here."""

from plom_dist.regression.committee import Committee
from plom_dist.regression.kernels import GaussianKernel, Matern32Kernel, Matern52Kernel
from plom_dist.regression.process import GaussianProcess
from plom_dist.regression.regressor import Regressor
from plom_dist.regression.ridge import KernelRidge

ROUGH = GaussianProcess(Matern52Kernel(), series=False)
# Stored settings know a member by its place, so a new one goes last. The first serves the search
# for responses.
CANDIDATES: list[Regressor] = [
    GaussianProcess(GaussianKernel()),
    ROUGH,
    GaussianProcess(Matern32Kernel(), series=False),
]
COMMITTEE = Committee(CANDIDATES, rough=ROUGH)
# For given values of a Model without trends: quick for hundreds of columns and any number of rows.
QUICK, BETWEEN_DESIGNS = KernelRidge(), KernelRidge(by_design=True)


def regressor_named(name: str) -> Regressor:
    return {x.name: x for x in (*CANDIDATES, COMMITTEE, QUICK, BETWEEN_DESIGNS)}[name]
