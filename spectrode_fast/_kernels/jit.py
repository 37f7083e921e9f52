"""The decorators that compile. Numba's internals are used only here, in `cache`, `lanes` and
`references`.
"""

import contextlib
import gc
import os
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

import numba
from numba.core import cgutils
from numba.core.compiler_lock import global_compiler_lock
from numba.core.cpu import CPUTargetOptions
from numba.extending import intrinsic, overload, register_jitable

from . import cache
from .references import passed_type, passed_value

F = TypeVar("F", bound=Callable[..., Any])

# Full fast-math would drop the NaN tests that stop a failed iteration.
_FLAGS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}
# Kernels allocate nothing, so they need no reference counts. Counting the arrays of a named
# tuple on every call would cost more than a short pass over the atoms.
if hasattr(CPUTargetOptions, "_nrt"):
    _FLAGS["_nrt"] = False
_FLAGS["no_cfunc_wrapper"] = True

# A child forked while another thread compiles would inherit a lock that nobody releases.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=global_compiler_lock.acquire,
        after_in_parent=global_compiler_lock.release,
        after_in_child=global_compiler_lock.release,
    )


@contextlib.contextmanager
def _compiling() -> Iterator[None]:
    """Hold the compiler's lock, and pause the garbage collector, which takes 6% of a compile."""
    with global_compiler_lock:
        was_enabled = gc.isenabled()
        gc.disable()
        try:
            yield
        finally:
            if was_enabled:
                gc.enable()


def _cached(function: F, **options: bool) -> F:
    compiled = numba.njit(**options, **_FLAGS)(cache.renamed(function))
    cache.attach(compiled, function)
    return cast(F, compiled)


def kernel(function: F) -> F:
    """Make an entry point: compiled on first call, cached on disk, and free of the GIL."""
    return _cached(function, nogil=True)


def undispatched(compiled: F) -> F:
    """Call a kernel without Numba's look at the types, which takes a tenth of a small solve.

    Every call must pass exactly the types of the first.
    """
    entry: Any = None

    def call(*arguments: Any) -> Any:
        nonlocal entry
        if entry is None:
            make = getattr(compiled, "compile", None)  # there is none with NUMBA_DISABLE_JIT
            with _compiling():
                entry = make(tuple(map(numba.typeof, arguments))) if make else compiled
        return entry(*arguments)

    return cast(F, call)


def inner(function: F) -> F:
    """Make a function that kernels call. Called from Python, it stays plain Python."""
    return cast(F, register_jitable(**_FLAGS)(function))


def inlined(function: F) -> F:
    """Like `inner`, but always copied into its caller, so that a loop round it can vectorise."""
    return cast(F, register_jitable(**_FLAGS, forceinline=True)(function))


def reduction(function: F) -> F:
    """Like `inner`, but sums may be reordered, which is what lets a loop vectorise.

    Reordering would also undo ``(t - anchor) - offset`` and overflow products of large and small
    factors, so anything delicate belongs in an `inner` function that the loop calls.
    """
    return cast(F, register_jitable(**_FLAGS | {"fastmath": {"contract", "reassoc"}})(function))


def _by_address(compiled: Any, returns: Any) -> Any:
    """Let kernels call a compiled function by its address, which runs the very same machine code.

    ``f.address(*example)`` compiles it, and a kernel then calls ``f(address, arguments)`` with
    exactly the example's types. `returns` is the Numba type of its result.
    """

    @intrinsic
    def jump(typing_context: Any, address: Any, arguments: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            convention = context.call_conv
            kinds = tuple(passed_type(kind) for kind in arguments)
            pointer = convention.get_function_type(returns, kinds).as_pointer()
            unpacked = [
                passed_value(builder, kind, builder.extract_value(values[1], i))
                for i, kind in enumerate(arguments)
            ]
            callee = builder.inttoptr(values[0], pointer)
            status, result = convention.call_function(builder, callee, returns, kinds, unpacked)
            with cgutils.if_unlikely(builder, status.is_error):
                convention.return_status_propagate(builder, status)
            return result

        return returns(address, arguments), generate

    def call(address: int, arguments: tuple[Any, ...]) -> Any:
        return getattr(compiled, "py_func", compiled)(*arguments)

    @overload(call, jit_options=_FLAGS, strict=False)
    def _(address: Any, arguments: Any) -> Any:
        return lambda address, arguments: jump(address, arguments)

    def address(*example: Any) -> int:
        if not hasattr(compiled, "py_func"):  # NUMBA_DISABLE_JIT
            return 0
        signature = tuple(passed_type(numba.typeof(value)) for value in example)
        with _compiling():
            compiled.compile(signature)
            result = compiled.overloads[signature]
            if result.signature.return_type != returns:
                raise TypeError(f"{compiled} returns {result.signature.return_type}, not {returns}")
            return int(result.library.get_pointer_to_function(result.fndesc.llvm_func_name))

    call.address = address  # type: ignore[attr-defined]
    return call


def separate(function: Callable[..., None]) -> Any:
    """Make a function that is compiled once, and that kernels call by its address.

    Numba optimises a callee anew inside every function above it. For a large function under a
    deep stack of callers, that is most of the compile time.
    """
    return separate_returning(numba.none)(function)


def separate_returning(returns: Any) -> Callable[[Callable[..., Any]], Any]:
    """Like `separate`, for a function whose result has the Numba type `returns`."""
    return lambda function: _by_address(_cached(function, no_cpython_wrapper=True), returns)


@contextlib.contextmanager
def on_compile(callback: Callable[[], None]) -> Iterator[None]:
    """Call `callback` the first time that a kernel is compiled, not loaded from the cache."""
    try:
        from numba.core import event
    except ImportError:  # the notice is a courtesy
        yield
        return

    class Listener(event.Listener):
        seen = False

        def on_start(self, _: Any) -> None:
            if not self.seen:
                self.seen = True
                callback()

        def on_end(self, _: Any) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield
