"""The decorators that turn Python into kernels. Each kernel is compiled at its first call."""

import gc
import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba import extending
from numba.core import cgutils, compiler, compiler_machinery, event, lowering, typed_passes, types
from numba.core.typing import templates

from .cache import cache_folder, keep_on_disk

_Function = TypeVar("_Function", bound=Callable[..., Any])
_Part = TypeVar("_Part", bound=type)


class _CompactLower(lowering.Lower):
    def setup_function(self, description: Any) -> None:
        super().setup_function(description)
        self.function.attributes.add("optsize")


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _CompactLowering(typed_passes.NativeLowering):
    _name = "hopfsk_compact_lowering"
    lowering_class: Any = _CompactLower


class _CompactCompiler(compiler.CompilerBase):
    """Leaves loops as they are written. Most make only a few turns, so unrolling would cost time and gain none."""

    def define_pipelines(self) -> list[Any]:
        pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.passes = [
            (_CompactLowering if step is typed_passes.NativeLowering else step, name) for step, name in pipeline.passes
        ]
        pipeline.finalize()
        return [pipeline]

    def compile_extra(self, function: Any) -> Any:
        """Compiling makes millions of objects, and the collector would spend a sixth of the time on walking them."""
        was_collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(function)
        finally:
            if was_collecting:
                gc.enable()


# Not the full fastmath set, which would remove the isnan checks that skip missing values.
_FASTMATH = {"contract", "reassoc", "arcp", "nsz"}
# Kernels allocate nothing, so they can do without reference counts, which are slow and slow to compile.
_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": _FASTMATH,
    "_nrt": False,
    "no_cfunc_wrapper": True,
    "pipeline_class": _CompactCompiler,
}
_HELPER_OPTIONS = _OPTIONS | {"forceinline": True, "no_cpython_wrapper": True}

_njit: Any = numba.njit  # its stubs lack these options
_methods: dict[tuple[type, str], type] = {}


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls. It checks no bounds, so its caller must have checked the shapes."""
    dispatcher = _njit(**_OPTIONS)(function)
    keep_on_disk(dispatcher)
    return cast(_Function, dispatcher)


def inlined(function: _Function) -> _Function:
    """Compile a helper that only kernels call. Each level of calls optimises it again, so keep them shallow."""
    return cast(_Function, _njit(**_HELPER_OPTIONS)(function))


def pasted(function: _Function) -> _Function:
    """Paste a long helper into its one caller, so that it is compiled only once."""
    return cast(_Function, _njit(inline="always", **_OPTIONS)(function))


def compiled(method: _Function) -> _Function:
    """Mark a method of a `part` as one that kernels call. Python can still call it too."""
    vars(method)["is_compiled"] = True
    return method


def part(cls: _Part) -> _Part:
    """Let kernels call the compiled methods of a NamedTuple. A kernel is compiled anew for each class it meets."""
    for name, method in vars(cls).items():
        if getattr(method, "is_compiled", False):
            _methods[cls, name] = _method_template(cls, name, inlined(method))
    return cls


def _method_template(cls: type, name: str, helper: Any) -> type:
    @extending.lower_builtin((cls, name), types.BaseNamedTuple, types.VarArg(types.Any))
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        call = context.get_function(types.Dispatcher(helper), signature)
        context.add_linking_libs(getattr(call, "libs", ()))
        return call(builder, arguments)

    class Template(templates.AbstractTemplate):
        key = cls, name

        def generic(self: Any, arguments: Any, keywords: Any) -> Any:
            arguments = self.this, *map(types.unliteral, arguments)
            return self.context.resolve_function_type(types.Dispatcher(helper), arguments, keywords).as_method()

    return Template


@extending.infer_getattr
class _Methods(templates.AttributeTemplate):
    """Numba's `overload_method` would claim a name on every named tuple in the program, and hide its fields."""

    key = types.BaseNamedTuple

    def generic_resolve(self, owner: Any, name: str) -> Any:  # type: ignore[override]
        template = _methods.get((owner.instance_class, name))
        return template and types.BoundFunction(template, owner)


def rarely() -> None:
    """Marks a rare branch of a kernel. The compiler would otherwise compute its roots every time, to spare a jump."""


extending.type_callable(rarely)(lambda _: lambda: types.none)


@extending.lower_builtin(rarely)
def _lower_rarely(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    barrier = cgutils.get_or_insert_function(builder.module, ir.FunctionType(ir.VoidType(), []), "llvm.sideeffect")
    builder.call(barrier, [])
    return context.get_dummy_value()


class _Notice(event.Listener):
    """Tells a person at a terminal why the first call takes so long."""

    given = False

    def on_start(self, event: Any) -> None:
        # Every compilation in the process comes here, and generated functions have no module.
        function = getattr(event.data.get("dispatcher"), "py_func", None)
        if self.given or not str(getattr(function, "__module__", None)).startswith("hopfsk."):
            return
        self.given = True
        if getattr(sys.stderr, "isatty", bool)():
            kept = "This happens once." if cache_folder() else "Set NUMBA_CACHE_DIR to a writable folder to keep them."
            print(
                f"\rhopfsk is compiling its numerical kernels, which takes about a quarter of a minute. {kept}",
                file=sys.stderr,
            )

    def on_end(self, event: Any) -> None:
        pass


event.register("numba:compile", _Notice())
