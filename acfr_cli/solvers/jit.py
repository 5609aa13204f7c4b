"""Compilation of the numerical kernels, cached wherever there is a place to write."""

import contextlib
import getpass
import os
import tempfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.extending import register_jitable

# Kernels work in memory that they are given, so they go without reference counts, which are slow.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}


def inner(function: Callable[..., Any]) -> Any:
    """A part of a kernel. It is cached with its callers, and only compiled code can call it."""
    return register_jitable(**_OPTIONS)(function)


def compiled(function: Callable[..., Any]) -> Any:
    """Compile on first use, releasing the interpreter lock so that worker threads run side by side.

    numba caches beside the source or else in the user's cache folder. Where both are read-only,
    as in many containers, the cache goes to a private folder in the temporary directory.
    """
    with contextlib.suppress(RuntimeError):
        return _cached(function)
    with contextlib.suppress(RuntimeError, OSError, KeyError):
        numba.config.CACHE_DIR = str(_private_folder())  # type: ignore[attr-defined]
        return _cached(function)
    return numba.njit(**_OPTIONS)(function)


def _cached(function: Callable[..., Any]) -> Any:
    """numba renews a kernel when its own file changes. Its parts are in the files beside it, so those count too."""
    kernel: Any = numba.njit(cache=True, **_OPTIONS)(function)
    with contextlib.suppress(AttributeError):
        index, sources = kernel._cache._cache_file, sorted(Path(function.__code__.co_filename).parent.glob("*.py"))
        index._source_stamp = index._source_stamp, [zlib.crc32(source.read_bytes()) for source in sources]
    return kernel


def _private_folder() -> Path:
    user = os.getuid() if hasattr(os, "getuid") else getpass.getuser()
    folder = Path(tempfile.gettempdir()) / f"acfr-kernels-{user}"
    folder.mkdir(mode=0o700, exist_ok=True)
    if isinstance(user, int) and folder.lstat().st_uid != user:  # the cache holds code: never load another user's
        raise PermissionError(folder)
    return folder
