"""One parallel loop for all kernels.

A `prange` in each kernel would do the same, but numba optimises and assembles all that such a loop
calls three times over. This loop calls through a pointer, so a kernel is compiled once.
"""

from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

_WORD = ir.IntType(64)
_TASK = ir.FunctionType(ir.VoidType(), [_WORD, _WORD, _WORD])


@intrinsic
def _call(_: Any, function: Any, task: Any, tasks: Any, frame: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        builder.call(builder.inttoptr(values[0], _TASK.as_pointer()), values[1:])
        return context.get_dummy_value()

    return types.none(*[types.int64] * 4), generate


@numba.njit(parallel=True, no_cpython_wrapper=True, no_cfunc_wrapper=True)
def _each_task(function: int, tasks: int, frame: int) -> None:
    if tasks == 1:
        # Without the pool, which a forked process must not enter.
        _call(function, 0, 1, frame)
    elif tasks > 1:
        for task in numba.prange(tasks):
            _call(function, task, tasks, frame)


@intrinsic
def share_out(_: Any, body: Any, tasks: Any, arguments: Any) -> Any:
    """`body(task, tasks, *arguments)` for every task, in parallel."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        frame = cgutils.alloca_once_value(builder, values[2])
        name = builder.module.get_unique_name("task")
        unpacker = ir.Function(builder.module, _TASK, name)
        unpacker.linkage = "internal"
        inside = ir.IRBuilder(unpacker.append_basic_block())
        task, count, address = unpacker.args
        given = cgutils.unpack_tuple(inside, inside.load(inside.inttoptr(address, frame.type)))
        _invoke(
            context,
            inside,
            body.dispatcher,
            (*[types.int64] * 2, *arguments),
            [task, count, *given],
        )
        inside.ret_void()

        pointers = [builder.ptrtoint(each, _WORD) for each in (unpacker, frame)]
        _invoke(
            context, builder, _each_task, (types.int64,) * 3, [pointers[0], values[1], pointers[1]]
        )
        return context.get_dummy_value()

    return types.none(body, types.int64, arguments), generate


def _invoke(context: Any, builder: Any, function: Any, kinds: tuple[Any, ...], values: Any) -> None:
    function.compile(kinds)
    result = function.overloads[kinds]
    context.add_linking_libs([result.library])
    context.call_internal_no_propagate(builder, result.fndesc, result.signature, values)
