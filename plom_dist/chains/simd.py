"""Explicit vectors for the kernel, as a thin layer over llvmlite's builder.

LLVM's loop vectoriser neither keeps a row of accumulators in registers nor uses 512 bits on
Intel's AVX-512. The vectors here are generic LLVM ones, so they are right on any CPU: where the
registers are narrower, LLVM splits them.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.core.registry import cpu_target

from plom_dist.method.arrays import Array

Value = Any  # an llvmlite value

TARGET = cpu_target.target_context.codegen().magic_tuple()  # triple, CPU name, CPU features
VECTOR_BYTES = 64
# As many accumulators as leave a few registers for the operands.
ACCUMULATORS = 12 if "+avx512f" in TARGET[2] else 5

DTYPES: dict[str, np.dtype] = {"single": np.dtype(np.float32), "double": np.dtype(np.float64)}

_INDEX = ir.IntType(64)

intrinsic: Any = extending.intrinsic  # its own type leaves the typing context among the arguments


def padded(rows: int, columns: int, dtype: np.dtype) -> Array:
    """Zeros whose rows are whole, aligned vectors."""
    row_bytes = math.ceil(columns * dtype.itemsize / VECTOR_BYTES) * VECTOR_BYTES
    raw = np.zeros(rows * row_bytes + VECTOR_BYTES, np.uint8)
    start = -raw.ctypes.data % VECTOR_BYTES
    return raw[start : start + rows * row_bytes].view(dtype).reshape(rows, -1)


def index(number: int) -> Value:
    return ir.Constant(_INDEX, number)


class Strided:
    """A 1-D or 2-D Numba array, addressed by element."""

    def __init__(self, context: Any, builder: Any, kind: Any, value: Value) -> None:
        array = context.make_array(kind)(context, builder, value)
        self.builder, self.data = builder, array.data
        self.shape = cgutils.unpack_tuple(builder, array.shape)

    def at(self, *position: Value) -> Value:
        """The address of one element of this C-contiguous array."""
        offset = position[0]
        for size, step in zip(self.shape[1:], position[1:], strict=True):
            offset = self.builder.add(self.builder.mul(offset, size), step)
        return self.builder.gep(self.data, [offset], inbounds=True)


class Vectors:
    """Emits operations on vectors of VECTOR_BYTES, of floats of `bits` bits."""

    def __init__(self, builder: Any, bits: int) -> None:
        self.builder, self.bits = builder, bits
        self.lanes = 8 * VECTOR_BYTES // bits
        self.kind = ir.VectorType(ir.FloatType() if bits == 32 else ir.DoubleType(), self.lanes)

    def constant(self, number: float) -> Value:
        return ir.Constant(self.kind, [float(number)] * self.lanes)

    def offset(self, address: Value, elements: Value) -> Value:
        return self.builder.gep(address, [elements], inbounds=True)

    def load(self, address: Value) -> Value:
        pointer = self.builder.bitcast(address, self.kind.as_pointer())
        return self.builder.load(pointer, align=self.bits // 8)

    def store(self, vector: Value, address: Value) -> None:
        pointer = self.builder.bitcast(address, self.kind.as_pointer())
        self.builder.store(vector, pointer, align=self.bits // 8)

    def broadcast(self, address: Value) -> Value:
        """The scalar at `address`, in every lane."""
        blank = ir.Constant(self.kind, ir.Undefined)
        first = self.builder.insert_element(blank, self.builder.load(address), index(0))
        zeros = ir.Constant(ir.VectorType(ir.IntType(32), self.lanes), None)
        return self.builder.shuffle_vector(first, blank, zeros)

    def fma(self, a: Value, b: Value, c: Value) -> Value:
        """a * b + c, fused where the CPU can."""
        signature = ir.FunctionType(self.kind, [self.kind] * 3)
        name = f"llvm.fmuladd.v{self.lanes}f{self.bits}"
        function = cgutils.get_or_insert_function(self.builder.module, signature, name)
        return self.builder.call(function, [a, b, c])

    def maximum(self, a: Value, b: Value) -> Value:
        return self.builder.select(self.builder.fcmp_ordered(">", a, b), a, b)

    def any_reaches(self, a: Value, b: Value) -> Value:
        """The index 1 if a >= b in some lane, else 0."""
        builder, mask = self.builder, ir.IntType(self.lanes)
        lanes = builder.bitcast(builder.fcmp_ordered(">=", a, b), mask)
        return builder.zext(builder.icmp_unsigned("!=", lanes, mask(0)), _INDEX)

    def exp2(self, x: Value) -> Value:
        """2**x to rounding, for x <= 0. Far below rounding it levels off, short of subnormals."""
        builder = self.builder
        mantissa, floor = (23, -64.0) if self.bits == 32 else (52, -128.0)
        x = self.maximum(self.constant(floor), x)
        # Adding this constant rounds x to a whole number, which lands in the low bits.
        rounder = self.constant(1.5 * 2.0**mantissa)
        shifted = builder.fadd(x, rounder)
        fraction = builder.fsub(x, builder.fsub(shifted, rounder))
        *rest, power = map(self.constant, exp2_polynomial(self.bits))
        for coefficient in reversed(rest):
            power = self.fma(power, fraction, coefficient)
        integers = ir.VectorType(ir.IntType(self.bits), self.lanes)
        exponent = builder.shl(
            builder.bitcast(shifted, integers), ir.Constant(integers, [mantissa] * self.lanes)
        )
        return builder.bitcast(builder.add(builder.bitcast(power, integers), exponent), self.kind)

    def variable(self, initial: Value) -> Value:
        """A mutable value, which LLVM will keep in a register."""
        slot = cgutils.alloca_once(self.builder, initial.type)
        self.builder.store(initial, slot)
        return slot

    def accumulate(self, sums: list[Value], scalars: Value, stride: Value, vector: Value) -> None:
        """sums[r] += scalars[r * stride] * vector, for each r: the core of every product."""
        for row, slot in enumerate(sums):
            scalar = self.broadcast(self.offset(scalars, self.builder.mul(stride, index(row))))
            self.builder.store(self.fma(scalar, vector, self.builder.load(slot)), slot)

    @contextmanager
    def loop(self, count: Value) -> Iterator[Value]:
        with cgutils.for_range(self.builder, count) as loop:
            yield loop.index

    def for_width(self, width: Value, emit: Callable[[int], None]) -> None:
        """Emit a body unrolled for each width up to ACCUMULATORS, and pick one at run time."""
        builder = self.builder
        after = builder.append_basic_block()
        switch = builder.switch(width, after)
        for case in range(1, ACCUMULATORS + 1):
            block = builder.append_basic_block()
            switch.add_case(index(case), block)
            builder.position_at_end(block)
            emit(case)
            builder.branch(after)
        builder.position_at_end(after)


def lowered(result: Any, kinds: tuple[Any, ...], emit: Callable[..., Value]) -> tuple[Any, Any]:
    """An intrinsic's signature and code: `emit` gets a Vectors, then the arguments."""

    def codegen(context: Any, builder: Any, signature: Any, values: list[Value]) -> Value:
        arguments = [
            Strided(context, builder, kind, value) if isinstance(kind, types.Array) else value
            for kind, value in zip(signature.args, values, strict=True)
        ]
        value = emit(Vectors(builder, kinds[0].dtype.bitwidth), *arguments)
        return context.get_dummy_value() if value is None else value

    return result(*map(types.unliteral, kinds)), codegen


def exp2_polynomial(bits: int) -> list[float]:
    """Coefficients of 2**x on [-1/2, 1/2], lowest first, as accurate as the precision."""
    if bits == 64:
        return [math.log(2) ** power / math.factorial(power) for power in range(13)]
    fitted = np.polynomial.Chebyshev.interpolate(np.exp2, 5, domain=[-0.5, 0.5])
    return [float(np.float32(c)) for c in fitted.convert(kind=np.polynomial.Polynomial).coef]
