"""A short filter over sixteen samples, as one SIMD operation in numba kernels."""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba.core import types

from seisreg.methods.alft.lanes import _LANES, WIDTH, _address, _operation, _shuffled
from seisreg.signal.resample import TAPS


@_operation
def convolved(typing: Any, samples: Any, at: Any, table: Any, row: Any) -> Any:
    """Lane i is Σk table[row + k] · samples[at + i + k]. Reads 2 · WIDTH samples.

    Sliding within registers is faster than a load for each tap, every one of which would straddle two cache lines.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        run = builder.load(_address(context, builder, signature, arguments, 2 * WIDTH), align=4)
        data = context.make_array(signature.args[2])(context, builder, arguments[2]).data
        first = builder.gep(data, [arguments[3]])
        total = None
        for tap in range(TAPS):
            weight = builder.load(builder.gep(first, [ir.IntType(32)(tap)]))
            one = builder.insert_element(ir.Constant(ir.VectorType(weight.type, 1), None), weight, ir.IntType(32)(0))
            pair = _shuffled(builder, one, [0] * WIDTH), _shuffled(builder, run, list(range(tap, tap + WIDTH)))
            product = builder.fmul(*pair, flags=("contract",))
            total = product if total is None else builder.fadd(total, product, flags=("contract",))
        return total

    return _LANES(samples, types.intp, table, types.intp), generate
