"""numba's compiler, told not to inline every callee into every caller.

numba optimises a callee afresh within each of its callers. Keeping functions apart, and unrolling
and vectorising only the loops that gain by it, halves LLVM's share of the first call.
"""

from typing import Any, ClassVar

from numba.core.compiler import Compiler


class Vectorising(Compiler):  # type: ignore[misc]
    """For loops that stream through long arrays."""

    attributes: ClassVar[tuple[str, ...]] = ("noinline",)

    def compile_extra(self, function: Any) -> Any:
        library = self.state.targetctx.codegen().create_library(function.__qualname__)
        library.enable_object_caching()
        add_module = library.add_ir_module

        def add_marked_module(module: Any) -> None:
            for defined in (f for f in module.functions if f.blocks):
                for attribute in self.attributes:
                    defined.attributes.add(attribute)
            add_module(module)

        library.add_ir_module = add_marked_module
        self.state.library = library
        return super().compile_extra(function)


class Compact(Vectorising):
    """For everything else."""

    attributes = ("noinline", "optsize")
