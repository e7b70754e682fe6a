"""The regressors that there are. A new one is its own file, and a line here."""

from plom_dist.regression.kernels import GaussianKernel
from plom_dist.regression.process import GaussianProcess
from plom_dist.regression.regressor import Regressor
from plom_dist.regression.ridge import KernelRidge

# Each is tuned for a response, and the likeliest gives its trend.
CANDIDATES: list[Regressor] = [GaussianProcess(GaussianKernel())]
# For given values of a Model without trends: quick for hundreds of columns and any number of rows.
QUICK, BETWEEN_DESIGNS = KernelRidge(), KernelRidge(by_design=True)


def regressor_named(name: str) -> Regressor:
    return {regressor.name: regressor for regressor in (*CANDIDATES, QUICK, BETWEEN_DESIGNS)}[name]
