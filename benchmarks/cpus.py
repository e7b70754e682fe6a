"""Holds a process to AVX2, so that a wider CPU can give the figures of both kinds."""

import os

from plom_dist.chains.registers import TARGET

AVX2_FEATURES = "+avx,+avx2,+fma,+bmi,+bmi2,+popcnt"
_HELD_TO_AVX2 = {
    "NUMBA_CPU_NAME": "haswell",
    "NUMBA_CPU_FEATURES": AVX2_FEATURES,
    "OPENBLAS_CORETYPE": "Haswell",
}


def kinds_of_cpu() -> dict[str, dict[str, str]]:
    """Each kind of CPU that this one can stand for, with the environment that makes it so."""
    features, plain = TARGET[2].split(","), dict(os.environ)
    if "+avx512f" in features:
        return {"AVX-512": plain, "AVX2": plain | _HELD_TO_AVX2}
    return {"AVX2" if "+avx2" in features else TARGET[1]: plain}
