"""From Numba's typed IR to LLVM's, with a short way for what kernels do most: indexing, and squares.

Numba's general way takes several times as many instructions, and Python builds each of them.
"""

import operator
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any, ClassVar

from numba import njit, types
from numba.core import compiler, compiler_machinery, lowering, typed_passes
from numba.core import ir as numba_ir
from numba.core.ccallback import CFunc

from probf_ros.native.arrays import WORD, make_array
from probf_ros.native.library import Cache, Library

_DATA, _SHAPE = 4, 5
"""Where these fields are in Numba's array."""


class _Lower(lowering.Lower):
    def lower_inst(self, inst: Any) -> None:
        if isinstance(inst, numba_ir.Del):
            return  # nothing is reference-counted
        if isinstance(inst, numba_ir.SetItem | numba_ir.StaticSetItem):
            index = inst.index if isinstance(inst, numba_ir.SetItem) else inst.index_var
            kind = self.typeof(inst.target.name)
            if self._indices(kind, index) == getattr(kind, "ndim", -1):
                value = self._cast_var(inst.value, kind.dtype)
                self.context.pack_value(self.builder, kind.dtype, value, self._locate(inst.target, index)[0])
                return
        super().lower_inst(inst)

    def lower_expr(self, wanted: Any, expr: Any) -> Any:
        context, builder = self.context, self.builder
        if expr.op in ("getitem", "static_getitem"):
            index, kind = expr.index if expr.op == "getitem" else expr.index_var, self.typeof(expr.value.name)
            if self._indices(kind, index):
                place, shape = self._locate(expr.value, index)
                if not shape:
                    value = context.unpack_value(builder, kind.dtype, place)
                    return context.cast(builder, value, kind.dtype, wanted)
                row = kind.copy(ndim=len(shape))
                return context.cast(builder, make_array(context, builder, row, place, shape), row, wanted)
        elif expr.op == "getattr" and expr.attr == "shape":
            if isinstance(kind := self.typeof(expr.value.name), types.Array):
                shape = builder.extract_value(self.loadvar(expr.value.name), _SHAPE)
                return context.cast(builder, shape, types.UniTuple(types.intp, kind.ndim), wanted)
        elif expr.op == "call" and getattr(self.typeof(expr.func.name), "typing_key", None) is len:
            kind = self.typeof(expr.args[0].name) if expr.args else None
            if isinstance(kind, types.Array) and kind.ndim:
                length = builder.extract_value(self.loadvar(expr.args[0].name), (_SHAPE, 0))
                return context.cast(builder, length, types.intp, wanted)
        elif expr.op == "binop" and expr.fn is operator.pow:
            # Numba loops over the exponent's bits, and our loops are not unrolled.
            exponent, real = self.typeof(expr.rhs.name), self.typeof(expr.lhs.name) == types.float64
            if real and isinstance(exponent, types.IntegerLiteral) and exponent.literal_value in (2, 3, 4):
                power = reduce(builder.fmul, [self.loadvar(expr.lhs.name)] * exponent.literal_value)
                return context.cast(builder, power, types.float64, wanted)
        return super().lower_expr(wanted, expr)

    def _indices(self, kind: Any, index: Any) -> int | None:
        """How many whole numbers index a contiguous array of numbers. None for any other indexing."""
        if index is None or not isinstance(kind, types.Array) or kind.layout != "C":
            return None
        given = self.typeof(index.name)
        parts = given if isinstance(given, types.BaseTuple) else [given]
        plain = isinstance(kind.dtype, types.Number | types.Boolean) and kind.aligned and len(parts)
        return len(parts) if plain and all(types.unliteral(part) == types.intp for part in parts) else None

    def _locate(self, array: Any, index: Any) -> tuple[Any, list[Any]]:
        """The address of an element or a row, and the shape of what is there."""
        builder, value, indices = self.builder, self.loadvar(array.name), [self.loadvar(index.name)]
        if isinstance(given := self.typeof(index.name), types.BaseTuple):
            indices = [builder.extract_value(indices[0], i) for i in range(len(given))]
        shape = [builder.extract_value(value, (_SHAPE, i)) for i in range(self.typeof(array.name).ndim)]
        offset = None
        for axis, length in enumerate(shape):
            offset = builder.mul(offset, length, flags=["nsw"]) if offset else None
            if axis < len(indices):
                i = indices[axis]
                from_the_end = builder.select(builder.icmp_signed("<", i, WORD(0)), length, WORD(0))
                i = builder.add(i, from_the_end, flags=["nsw"])
                offset = builder.add(offset, i, flags=["nsw"]) if offset else i
        data = builder.extract_value(value, _DATA)
        return builder.gep(data, [offset], inbounds=True), shape[len(indices) :]


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):
    _name = "probf_lowering"
    lowering_class = _Lower

    def run_pass(self, state: Any) -> Any:
        state.library = Library(state.targetctx.codegen(), state.func_id.func_qualname)
        return super().run_pass(state)


class _Typing:
    """Numba's typing context, which remembers what each operator gives: it would try every overload anew."""

    _known: ClassVar[dict[Any, Any]] = {}

    def __init__(self, context: Any) -> None:
        self._context = context

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def resolve_function_type(self, function: Any, args: Any, kws: Any) -> Any:
        if kws or not isinstance(function, types.Function):
            return self._context.resolve_function_type(function, args, kws)
        if (key := (function, *args)) not in self._known:
            self._known[key] = self._context.resolve_function_type(function, args, kws)
        return self._known[key]

    def resolve_setitem(self, *args: Any) -> Any:
        return self.resolve_function_type(self.resolve_value_type(operator.setitem), args, {})


class Pipeline(compiler.CompilerBase):
    """Numba's own, with our typing, lowering and library."""

    def define_pipelines(self) -> list[Any]:
        self.state.typingctx = _Typing(self.state.typingctx)
        manager = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        manager.passes = [
            (_Lowering if step is typed_passes.NativeLowering else step, title)
            for step, title in manager.passes
        ]
        manager.finalize()
        return [manager]


def compile_lazily(function: Callable[..., Any], options: Mapping[str, Any]) -> Any:
    """`function`, compiled at its first call with each signature."""
    compiled = njit(function, pipeline_class=Pipeline, **options)
    compiled._cache = Cache(function, options)
    compiled.compile = compiled._cache.around(compiled.compile)
    return compiled


def compile_callback(function: Callable[..., Any], arguments: Any, options: Mapping[str, Any]) -> Any:
    """`function` as a C function that returns nothing. The result has its `address`."""
    compiled: Any = CFunc(function, (arguments, types.void), {}, dict(options), Pipeline)
    compiled._cache = Cache(function, options)
    compiled._cache.around(compiled.compile)()
    return compiled
