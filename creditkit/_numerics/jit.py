"""The decorators for compiled functions. Nothing is compiled before its first call.

Without numba, as in a browser tab, every module still imports, and only calling a kernel fails.
"""

from __future__ import annotations

import hashlib
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from pathlib import Path
from typing import Any

try:
    import numba
    import numba.extending
except ImportError as error:
    _IMPORT_ERROR: ImportError | None = error
else:
    _IMPORT_ERROR = None

HAS_NUMBA = _IMPORT_ERROR is None
# Division follows NumPy, since a test for zero would prevent vectorisation. The only fast-math
# flag is the fused multiply-add, so infinities keep their meaning.
_NUMBA_COMPILE_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}
_JIT_MODULE_NAMES = {__name__}


def require_numba(caller: str = "This simulation") -> None:
    """Raise ModuleNotFoundError, whose `name` is "numba", unless kernels can be compiled."""
    if HAS_NUMBA:
        return
    is_absent = isinstance(_IMPORT_ERROR, ModuleNotFoundError) and _IMPORT_ERROR.name == "numba"
    cause = "is not installed here" if is_absent else f"fails to load here ({_IMPORT_ERROR})"
    raise ModuleNotFoundError(
        f"{caller} needs numba, which {cause} and cannot run in a browser tab: "
        "use Binder, or a computer with `pip install numba`.",
        name="numba",
    )


def jit(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a kernel that releases the GIL and is cached on disk.

    numba invalidates its cache only when the kernel's own file changes. It names the cache file
    after `__qualname__`, so a hash there extends that to the modules of the inlined functions.
    """
    if not HAS_NUMBA:
        return wraps(function)(lambda *_: require_numba())
    _JIT_MODULE_NAMES.add(function.__module__)
    with suppress(RuntimeError, OSError, AttributeError):  # no source file or cache directory
        function.__qualname__ += f"_{_hash_module_sources(function.__module__)}"
        return numba.njit(nogil=True, cache=True, **_NUMBA_COMPILE_OPTIONS)(function)
    return numba.njit(nogil=True, **_NUMBA_COMPILE_OPTIONS)(function)


def inline(function: Callable[..., Any]) -> Callable[..., Any]:
    """Mark a small function that is compiled into the loops of the kernels that call it."""
    if not HAS_NUMBA:
        return function
    _JIT_MODULE_NAMES.add(function.__module__)
    options = {"forceinline": True, "no_cfunc_wrapper": True, **_NUMBA_COMPILE_OPTIONS}
    return numba.extending.register_jitable(**options)(function)


def define_llvm_intrinsic(function: Callable[..., Any]) -> Callable[..., Any]:
    """Mark a function that emits a kernel's LLVM instructions."""
    return numba.extending.intrinsic(function) if HAS_NUMBA else function


@cache
def _hash_module_sources(module_name: str) -> str:
    """Hash a module's source, and recursively the kernel modules that it imports functions from."""
    module = sys.modules[module_name]
    digest = hashlib.sha256(Path(str(module.__file__)).read_bytes())
    imported = {getattr(value, "__module__", None) for value in vars(module).values()}
    for name in sorted(_JIT_MODULE_NAMES & imported - {module_name}):
        digest.update(_hash_module_sources(name).encode())
    return digest.hexdigest()[:16]
