"""Explicit vectors for the kernels, as a thin layer over llvmlite's builder.

LLVM's loop vectoriser neither keeps a row of accumulators in registers nor uses 512 bits on
Intel's AVX-512. The vectors here are generic LLVM ones, so they are right on any CPU: one that is
longer than a register takes several.
"""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

from plom_dist.arrays import Array
from plom_dist.chains import series
from plom_dist.chains.registers import LAYOUT

Value = Any  # an llvmlite value

VECTOR_BYTES = 64  # the longest vector, and a cache line
DTYPES: dict[str, np.dtype] = {"single": np.dtype(np.float32), "double": np.dtype(np.float64)}

_INDEX = ir.IntType(64)
_WORD = ir.IntType(32)

intrinsic: Any = extending.intrinsic  # its own type leaves the typing context among the arguments


def aligned(shape: tuple[int, ...], dtype: np.dtype) -> Array:
    """Zeros that start on a cache line."""
    size = math.prod(shape) * dtype.itemsize
    raw = np.zeros(size + VECTOR_BYTES, np.uint8)
    start = -raw.ctypes.data % VECTOR_BYTES
    return raw[start : start + size].view(dtype).reshape(shape)


def index(number: int) -> Value:
    return ir.Constant(_INDEX, number)


class Strided:
    """A Numba array, addressed by element."""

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
    """Emits operations on vectors of `size` bytes, of floats of `bits` bits."""

    def __init__(self, builder: Any, bits: int, size: int) -> None:
        self.builder, self.bits = builder, bits
        self.lanes = 8 * size // bits
        self.sign_bits = 8 * min(size, LAYOUT.register_bytes) // bits
        self.mantissa = 23 if bits == 32 else 52
        self.kind = ir.VectorType(ir.FloatType() if bits == 32 else ir.DoubleType(), self.lanes)
        self.integers = ir.VectorType(ir.IntType(bits), self.lanes)

    def constant(self, number: float) -> Value:
        return ir.Constant(self.kind, [float(number)] * self.lanes)

    def whole(self, number: int) -> Value:
        return ir.Constant(self.integers, [number] * self.lanes)

    def as_integers(self, x: Value) -> Value:
        return self.builder.bitcast(x, self.integers)

    def as_floats(self, x: Value) -> Value:
        return self.builder.bitcast(x, self.kind)

    def offset(self, address: Value, elements: Value) -> Value:
        return self.builder.gep(address, [elements], inbounds=True)

    def row(self, array: Strided, number: Value) -> Value:
        """The address of a vector, in an array whose last axis is the lanes."""
        return self.offset(array.data, self.builder.mul(number, index(self.lanes)))

    def load(self, address: Value) -> Value:
        pointer = self.builder.bitcast(address, self.kind.as_pointer())
        return self.builder.load(pointer, align=self.bits // 8)

    def store(self, vector: Value, address: Value) -> None:
        pointer = self.builder.bitcast(address, self.kind.as_pointer())
        self.builder.store(vector, pointer, align=self.bits // 8)

    def splat(self, scalar: Value, lanes: int | None = None) -> Value:
        lanes = lanes or self.lanes
        blank = ir.VectorType(scalar.type, lanes)(ir.Undefined)
        return self._shuffle(self.builder.insert_element(blank, scalar, index(0)), [0] * lanes)

    def broadcast(self, address: Value) -> Value:
        """The scalar at `address`, in every lane."""
        return self.splat(self.builder.load(address))

    def fma(self, a: Value, b: Value, c: Value) -> Value:
        """a * b + c, fused where the CPU can."""
        return self._call("fmuladd", a, b, c)

    def sqrt(self, x: Value) -> Value:
        return self._call("sqrt", x)

    def maximum(self, a: Value, b: Value) -> Value:
        return self.builder.select(self.builder.fcmp_ordered(">", a, b), a, b)

    def largest(self, vectors: Sequence[Value]) -> list[Value]:
        """The maximum over the lanes of each vector, as scalars.

        Each round halves the lanes that a vector still takes, so two can then share a register.
        Partners are first found within 16 bytes, where shuffles are cheapest.
        """
        lanes, near = self.sign_bits, 128 // self.bits
        parts = [self._fold(self.maximum, x, lanes) for x in vectors]
        owners = [[number] * lanes for number in range(len(parts))]
        for done in range(lanes.bit_length() - 1):
            picks = _halves(lanes, near, within=2**done < near)
            pairs = [(k, min(k + 1, len(parts) - 1)) for k in range(0, len(parts), 2)]
            parts = [
                self.maximum(*(self._shuffle(parts[i], half, parts[j]) for half in picks))
                for i, j in pairs
            ]
            owners = [[(owners[i] + owners[j])[lane] for lane in picks[0]] for i, j in pairs]
        flat = [number for part in owners for number in part]
        places = [divmod(flat.index(number), lanes) for number in range(len(vectors))]
        return [self.builder.extract_element(parts[k], index(lane)) for k, lane in places]

    def mask(self, truths: Value) -> Value:
        """An index with one bit for each lane."""
        bits = self.builder.bitcast(truths, ir.IntType(truths.type.count))
        return self.builder.zext(bits, _INDEX)

    def signs(self, x: Value) -> Value:
        """An integer of `sign_bits` bits, which are all ones just if no lane is positive."""
        folded = self._fold(self.builder.and_, self.as_integers(x), self.sign_bits)
        return self.mask(self.builder.icmp_signed("<", folded, folded.type(None)))

    def joined(self, parts: Sequence[Value]) -> Value:
        """One vector of a power of two of others."""
        if len(parts) == 1:
            return parts[0]
        half = len(parts) // 2
        first, second = self.joined(parts[:half]), self.joined(parts[half:])
        return self._shuffle(first, range(2 * first.type.count), second)

    def limited(self, x: Value, bound: float) -> Value:
        """x, or about `bound` where x lies beyond it as seen from zero.

        The leading words are compared as integers, which leaves the multiply-add units free.
        """
        words = ir.VectorType(_WORD, self.lanes * self.bits // 32)
        leading = int(np.array(bound, f"<f{self.bits // 8}").reshape(1).view("<i4")[-1])
        name, anything = ("smin", 2**31 - 1) if bound > 0 else ("umin", -1)
        limits = words([anything, leading][-self.bits // 32 :] * self.lanes)
        least = self._call(name, self.builder.bitcast(x, words), limits)
        return self.builder.bitcast(least, self.kind)

    def polynomial(self, coefficients: Sequence[float], x: Value, copy: Value = None) -> Value:
        """By Horner's rule, with the coefficients lowest first.

        With the address of a `copy` of them, each is loaded as it is needed. LLVM would keep
        constants in registers, and spill the numbers that a wide vector has in flight.
        """
        total = None
        for power in reversed(range(len(coefficients))):
            if copy is None:
                term = self.constant(coefficients[power])
            else:
                term = self.broadcast(self.offset(copy, index(power)))
            total = term if total is None else self.fma(total, x, term)
        return total

    def exp2(self, x: Value, copy: Value = None) -> Value:
        """2**x to rounding, short of overflow. Far below 1 it levels off, short of subnormals."""
        builder = self.builder
        x = self.limited(x, -2.0 * self.bits)
        # Adding this constant rounds x to a whole number, which lands in the low bits.
        rounder = self.constant(1.5 * 2.0**self.mantissa)
        shifted = builder.fadd(x, rounder)
        fraction = builder.fsub(x, builder.fsub(shifted, rounder))
        exponent = builder.shl(self.as_integers(shifted), self.whole(self.mantissa))
        power = self.polynomial(series.exp2(self.bits), fraction, copy)
        return self.as_floats(builder.add(self.as_integers(power), exponent))

    def split(self, x: Value) -> tuple[Value, Value]:
        """The e and f of x = 2**e (1 + f) > 0, where 1 + f is between sqrt(1/2) and sqrt(2)."""
        b, one, large = self.builder, self.constant(1), 2.0**self.mantissa
        root_half = self.as_integers(self.constant(math.sqrt(0.5)))
        moved = b.add(self.as_integers(x), b.sub(self.as_integers(one), root_half))
        factor = b.add(b.and_(moved, self.whole(2**self.mantissa - 1)), root_half)
        # In the low bits of `large`, the biased exponent is a whole number added to it.
        biased = b.lshr(moved, self.whole(self.mantissa))
        biased = self.as_floats(b.or_(biased, self.as_integers(self.constant(large))))
        bias = 2 ** (self.bits - self.mantissa - 2) - 1
        return b.fsub(biased, self.constant(large + bias)), b.fsub(self.as_floats(factor), one)

    def log2(self, exponent: Value, excess: Value) -> Value:
        """The logarithm of the number that `split` gave these two parts of."""
        ratio = self.builder.fdiv(excess, self.builder.fadd(excess, self.constant(2)))
        factor = self.polynomial(series.log2(self.bits), self.builder.fmul(ratio, ratio))
        return self.fma(ratio, factor, exponent)

    def variable(self, initial: Value) -> Value:
        """A mutable value, which LLVM will keep in a register."""
        slot = cgutils.alloca_once(self.builder, initial.type)
        self.builder.store(initial, slot)
        return slot

    def add_product(self, slot: Value, a: Value, b: Value) -> None:
        self.builder.store(self.fma(a, b, self.builder.load(slot)), slot)

    def accumulate(self, sums: list[Value], scalars: Value, stride: Value, vector: Value) -> None:
        """sums[r] += scalars[r * stride] * vector, for each r: the core of every product."""
        for row, slot in enumerate(sums):
            scalar = self.broadcast(self.offset(scalars, self.builder.mul(stride, index(row))))
            self.add_product(slot, scalar, vector)

    def groups(self, count: Value, size: int) -> Value:
        """How many groups of that size hold so many things."""
        return self.builder.udiv(self.builder.add(count, index(size - 1)), index(size))

    @contextmanager
    def loop(self, count: Value) -> Iterator[Value]:
        with cgutils.for_range(self.builder, count) as loop:
            yield loop.index

    @contextmanager
    def rolled(self, count: Value) -> Iterator[Value]:
        """A loop that LLVM must not unroll: its body is long enough, and compiling takes time."""
        with self.loop(count) as number:
            yield number
            last = self.builder.block
        module = self.builder.module
        # A loop's hints are a node that names itself first, which llvmlite has no call for.
        hints = ir.MDValue(module, [], name=str(len(module.metadata)))
        hints.operands = (hints, module.add_metadata(["llvm.loop.unroll.disable"]))
        last.terminator.set_metadata("llvm.loop", hints)

    def _shuffle(self, x: Value, lanes: Sequence[int], more: Value = None) -> Value:
        picks = ir.VectorType(_WORD, len(lanes))(list(lanes))
        return self.builder.shuffle_vector(x, more or x.type(ir.Undefined), picks)

    def _fold(self, combine: Callable[[Value, Value], Value], x: Value, lanes: int) -> Value:
        """Combine the halves of x until it has so many lanes."""
        while (half := x.type.count // 2) >= lanes:
            x = combine(self._shuffle(x, range(half)), self._shuffle(x, range(half, 2 * half)))
        return x

    def _call(self, name: str, *values: Value) -> Value:
        kind = values[0].type
        signature = ir.FunctionType(kind, [kind] * len(values))
        name = f"llvm.{name}.v{kind.count}{kind.element.intrinsic_name}"
        function = cgutils.get_or_insert_function(self.builder.module, signature, name)
        return self.builder.call(function, values)


def _halves(lanes: int, near: int, *, within: bool) -> list[list[int]]:
    """Two picks from a pair of vectors: their even and odd lanes in each run, or whole runs."""
    runs = range(0, lanes, near)
    if within:
        first = [x + run + k for run in runs for x in (0, lanes) for k in range(0, near, 2)]
        return [first, [lane + 1 for lane in first]]
    first = [run + k for run in range(0, 2 * lanes, 2 * near) for k in range(near)]
    return [first, [lane + near for lane in first]]


def _lowered(result: Any, kinds: tuple[Any, ...], emit: Callable[..., Value]) -> tuple[Any, Any]:
    """An intrinsic's signature and code: `emit` gets a Vectors, then the arguments."""

    def codegen(context: Any, builder: Any, signature: Any, values: list[Value]) -> Value:
        arguments = [
            Strided(context, builder, kind, value) if isinstance(kind, types.Array) else value
            for kind, value in zip(signature.args, values, strict=True)
        ]
        value = emit(Vectors(builder, kinds[0].dtype.bitwidth, LAYOUT.tile_bytes), *arguments)
        return context.get_dummy_value() if value is None else value

    return result(*map(types.unliteral, kinds)), codegen


def on_tiles(result: Any = types.void) -> Callable[[Callable[..., Value]], Any]:
    """Makes an intrinsic of a function that emits code for vectors of this CPU's tile size.

    Callers leave out its first argument, the Vectors. The next is an array, and has the precision.
    """

    def decorate(emit: Callable[..., Value]) -> Any:
        @functools.wraps(emit)
        def typed(_: Any, *kinds: Any) -> tuple[Any, Any]:
            return _lowered(result, kinds, emit)

        return intrinsic(typed)

    return decorate
