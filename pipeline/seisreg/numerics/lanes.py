"""Sixteen floats, or eight complex numbers, as one SIMD value in numba kernels.

The loops over traces are too short and too wide for the auto-vectorizer, which leaves them at a tenth of the core's
rate. These few operations state the vectors outright; LLVM maps them to AVX-512, AVX2 or NEON registers. Addresses
count float32 items from the start of a contiguous array, and are not checked.
"""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Iterator
from typing import Any

import numba
import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.extending import intrinsic, models, register_model

from seisreg.arrays import Samples
from seisreg.errors import RunError

NEWEST_NUMBA_TRIED = "0.68"


@contextlib.contextmanager
def _numba_internals() -> Iterator[None]:
    """Yield to a use of what numba does not promise to keep, and explain its failure."""
    try:
        yield
    except (ImportError, AttributeError, TypeError) as error:
        raise RunError(
            f"seisreg's vector kernels do not compile with numba {numba.__version__} ({error}). "
            f"Install a release that they were tried with: pip install 'numba=={NEWEST_NUMBA_TRIED}.*'"
        ) from error


def _has_avx512() -> bool:
    """Return whether the processor that numba compiles for has it. That is part of its cache's key."""
    config: Any = numba.config
    if config.CPU_FEATURES is not None:
        return "+avx512f" in config.CPU_FEATURES
    try:
        return bool(binding.get_host_cpu_features().get("avx512f"))
    except RuntimeError:  # LLVM cannot tell on every platform
        return False


def _operation(typer: Any) -> Any:
    """Return an intrinsic. Its callers leave out the first argument, which a type checker cannot know."""

    @functools.wraps(typer)
    def guarded(*arguments: Any) -> Any:
        signature, generate = typer(*arguments)
        return signature, _numba_internals()(generate)

    return intrinsic(guarded)


_HAS_AVX512 = _has_avx512()
WIDTH = 16  # float32 lanes; of complex numbers, real and imaginary parts alternate
TAPS = 8  # of an interpolator: half of the lanes
# Of a `tile`: its sums fill twelve registers, enough to keep the multipliers busy. The results do not depend on it.
ROWS = 12 if _HAS_AVX512 else 6
_FLOAT = ir.FloatType()
_INDEX = ir.IntType(32)
_FAST = ("contract",)
_ZEROS = ir.Constant(ir.VectorType(_FLOAT, WIDTH), [0.0] * WIDTH)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Any) -> None:
        super().__init__(manager, lanes, ir.VectorType(_FLOAT, WIDTH))


def _shuffled(builder: Any, vector: Any, picks: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INDEX, len(picks)), picks))


def _address(context: Any, builder: Any, signature: Any, arguments: Any, count: int) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    item = builder.gep(builder.bitcast(data, _FLOAT.as_pointer()), [arguments[1]])
    return builder.bitcast(item, ir.VectorType(_FLOAT, count).as_pointer())


def _repeated(builder: Any, address: Any) -> Any:
    one = builder.load(builder.bitcast(address, ir.VectorType(_FLOAT, 1).as_pointer()), align=4)
    return _shuffled(builder, one, [0] * WIDTH)


def _loader(picks: list[int]) -> Any:
    def typer(typing: Any, array: Any, at: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            address = _address(context, builder, signature, arguments, max(picks) + 1)
            return _shuffled(builder, builder.load(address, align=4), picks)

        return _LANES(array, types.intp), generate

    return _operation(typer)


load = _loader(list(range(WIDTH)))  # eight complex numbers
load_reals = _loader([lane // 2 for lane in range(WIDTH)])  # eight reals, each to scale one complex number
repeat_real = _loader([0] * WIDTH)
repeat_complex = _loader([0, 1] * (WIDTH // 2))


@_operation
def store(typing: Any, array: Any, at: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments, WIDTH), align=4)

    return types.void(array, types.intp, _LANES), generate


@_operation
def prefetch(typing: Any, array: Any, at: Any) -> Any:
    """Return the code that asks for a cache line which will soon be read. No address can fault."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = builder.bitcast(_address(context, builder, signature, arguments, 1), ir.IntType(8).as_pointer())
        kind = ir.FunctionType(ir.VoidType(), [address.type, _INDEX, _INDEX, _INDEX])
        function = builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=kind)
        builder.call(function, [address, _INDEX(0), _INDEX(3), _INDEX(1)])  # to read, to keep, as data

    return types.void(array, types.intp), generate


@_operation
def zero(typing: Any) -> Any:
    return _LANES(), lambda *_: _ZEROS


def _lane_by_lane(instruction: str) -> Any:
    def typer(typing: Any, left: Any, right: Any) -> Any:
        return _LANES(_LANES, _LANES), lambda _, builder, __, pair: getattr(builder, instruction)(*pair, flags=_FAST)

    return _operation(typer)


add, subtract, multiply, divide = map(_lane_by_lane, ("fadd", "fsub", "fmul", "fdiv"))


def _called(builder: Any, name: str, *vectors: Any) -> Any:
    kind = ir.FunctionType(vectors[0].type, [vector.type for vector in vectors])
    return builder.call(builder.module.declare_intrinsic(f"llvm.{name}.v{WIDTH}f32", fnty=kind), vectors)


@_operation
def square_root(typing: Any, value: Any) -> Any:
    return _LANES(_LANES), lambda _, builder, __, arguments: _called(builder, "sqrt", *arguments)


@_operation
def positive(typing: Any, value: Any) -> Any:
    """Return it with 0 in place of what is negative."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", arguments[0], _ZEROS), _ZEROS, arguments[0])

    return _LANES(_LANES), generate


@_operation
def repeat(typing: Any, number: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _shuffled(builder, builder.insert_element(_ZEROS, arguments[0], _INDEX(0)), [0] * WIDTH)

    return _LANES(types.float32), generate


@_operation
def times_i(typing: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        swapped = _shuffled(builder, arguments[0], [lane ^ 1 for lane in range(WIDTH)])
        return builder.fmul(swapped, ir.Constant(swapped.type, [-1.0, 1.0] * (WIDTH // 2)), flags=_FAST)

    return _LANES(_LANES), generate


@_operation
def total(typing: Any, value: Any) -> Any:
    """Return the sum of the eight complex numbers, as (real, imaginary)."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = arguments[0]
        while (half := vector.type.count // 2) > 1:
            halves = (_shuffled(builder, vector, list(range(start, start + half))) for start in (0, half))
            vector = builder.fadd(*halves)
        parts = [builder.extract_element(vector, _INDEX(lane)) for lane in (0, 1)]
        return context.make_tuple(builder, signature.return_type, parts)

    return types.UniTuple(types.float32, 2)(_LANES), generate


@_operation
def convolved(typing: Any, samples: Any, at: Any, table: Any, row: Any) -> Any:
    """Return Σk table[row + k] · samples[at + i + k] in lane i. It may read 2 · WIDTH samples.

    With AVX-512 a load for each tap would straddle two cache lines, so the samples slide within registers. Narrower
    registers do that quickly only by two lanes.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def loaded(tap: int, count: int = WIDTH) -> Any:
            at = builder.add(arguments[1], arguments[1].type(tap))
            return builder.load(_address(context, builder, signature, (arguments[0], at), count), align=4)

        def slid(tap: int) -> Any:
            if _HAS_AVX512:
                return _shuffled(builder, loaded(0, 2 * WIDTH), list(range(tap, tap + WIDTH)))
            if tap % 4 != 2:
                return loaded(tap)
            picks = [lane + 2 if lane % 4 < 2 else WIDTH + lane - 2 for lane in range(WIDTH)]
            return builder.shuffle_vector(
                loaded(tap - 2), loaded(tap + 2), ir.Constant(ir.VectorType(_INDEX, WIDTH), picks)
            )

        data = context.make_array(signature.args[2])(context, builder, arguments[2]).data
        first = builder.gep(data, [arguments[3]])
        weights = [_repeated(builder, builder.gep(first, [_INDEX(tap)])) for tap in range(TAPS)]
        total = builder.fmul(weights[0], slid(0))
        for tap in range(1, TAPS):
            total = _called(builder, "fmuladd", weights[tap], slid(tap), total)
        return total

    return _LANES(samples, types.intp, table, types.intp), generate


@_operation
def interpolated(typing: Any, samples: Any, table: Any, starts: Any, at: Any) -> Any:
    """Return Σk samples[starts[0, at + i] + k] · table[starts[1, at + i] + k] in lane i."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        *factors, starts = (context.make_array(signature.args[n])(context, builder, arguments[n]) for n in range(3))
        row_length = builder.extract_value(starts.shape, 1)

        def run(factor: int, lane: int) -> Any:
            item = builder.add(builder.mul(row_length, row_length.type(factor)), arguments[3])
            start = builder.load(builder.gep(builder.gep(starts.data, [item]), [_INDEX(lane)]))
            address = builder.gep(factors[factor].data, [start])
            return builder.load(builder.bitcast(address, ir.VectorType(_FLOAT, TAPS).as_pointer()), align=4)

        def picked(pair: Any, picks: range) -> Any:
            return builder.shuffle_vector(*pair, ir.Constant(ir.VectorType(_INDEX, WIDTH), list(picks)))

        products = [builder.fmul(run(0, lane), run(1, lane)) for lane in range(WIDTH)]
        sums = [picked(products[lane : lane + 2], range(WIDTH)) for lane in range(0, WIDTH, 2)]
        while len(sums) > 1:  # each round adds neighbouring terms, and so makes one value of two
            pairs = [sums[first : first + 2] for first in range(0, len(sums), 2)]
            sums = [builder.fadd(*(picked(pair, range(odd, 2 * WIDTH, 2)) for odd in (0, 1))) for pair in pairs]
        return sums[0]

    return _LANES(samples, table, starts, types.intp), generate


@_operation
def tile(typing: Any, left: Any, start: Any, steps: Any, right: Any, at: Any, step: Any, depth: Any) -> Any:
    """Return ROWS values of a matrix product. On matrices this small a BLAS spends half its time on copies.

    Lane i of row r is Σd left[start + r · steps[0] + d · steps[1]] · right[at + d · step + i], for d below `depth`.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        from numba.core import cgutils

        left, start, steps, right, at, step, depth = arguments
        row_step, depth_step = cgutils.unpack_tuple(builder, steps)
        factors = builder.gep(context.make_array(signature.args[0])(context, builder, left).data, [start])
        vectors = builder.gep(context.make_array(signature.args[3])(context, builder, right).data, [at])
        sums = [cgutils.alloca_once_value(builder, _ZEROS) for _ in range(ROWS)]
        with cgutils.for_range(builder, depth) as loop:
            address = builder.gep(vectors, [builder.mul(loop.index, step)])
            vector = builder.load(builder.bitcast(address, _ZEROS.type.as_pointer()), align=4)
            column = builder.gep(factors, [builder.mul(loop.index, depth_step)])
            for row, so_far in enumerate(sums):
                factor = _repeated(builder, builder.gep(column, [builder.mul(row_step, row_step.type(row))]))
                product = builder.fmul(factor, vector, flags=_FAST)
                builder.store(builder.fadd(builder.load(so_far), product, flags=_FAST), so_far)
        return context.make_tuple(builder, signature.return_type, [builder.load(so_far) for so_far in sums])

    place = types.intp
    return types.UniTuple(_LANES, ROWS)(left, place, types.UniTuple(place, 2), right, place, place, place), generate


def rounded_up(count: int, multiple: int) -> int:
    return -(-count // multiple) * multiple


def aligned_zeros(*shape: int) -> Samples:
    """Return zeros that begin on a cache line, so that no load at a multiple of WIDTH straddles two."""
    spare = np.zeros(math.prod(shape) + WIDTH, np.float32)
    first = -spare.__array_interface__["data"][0] // spare.itemsize % WIDTH
    return spare[first : first + math.prod(shape)].reshape(shape)
