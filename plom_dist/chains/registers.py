"""The CPU that Numba compiles for, and how the kernel's work is cut to fit its registers."""

from typing import NamedTuple

from numba.core.registry import cpu_target

TARGET = cpu_target.target_context.codegen().magic_tuple()  # triple, CPU name, CPU features


class Layout(NamedTuple):
    """A product keeps `rows` sums in registers, each as long as a tile."""

    register_bytes: int
    tile_bytes: int
    rows: int


def layout_for(triple: str, features: str) -> Layout:
    """The sums take three quarters of the registers, or less, and leave the rest for operands.

    A tile of two registers uses each scalar twice, so that loads keep up with multiply-adds.
    AVX-512 has one, since a tile of 32 points would skip too few centres.
    """
    has = features.split(",")
    if "+avx512f" in has:
        return Layout(64, 64, 12)
    if "+avx" in has:
        return Layout(32, 64, 6)
    if triple.startswith(("aarch64", "arm64")):
        return Layout(16, 32, 12)
    return Layout(16, 32, 6)


LAYOUT = layout_for(TARGET[0], TARGET[2])
