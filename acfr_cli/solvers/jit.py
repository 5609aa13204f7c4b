"""Compilation of the numerical kernels, cached wherever there is a place to write."""

import contextlib
import getpass
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba


def compiled(function: Callable[..., Any]) -> Any:
    """Compile on first use, releasing the interpreter lock so that worker threads run side by side.

    numba caches beside the source or else in the user's cache folder. Where both are read-only,
    as in many containers, the cache goes to a private folder in the temporary directory.
    """
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
    with contextlib.suppress(RuntimeError):
        return numba.njit(cache=True, **options)(function)
    with contextlib.suppress(RuntimeError, OSError, KeyError):
        numba.config.CACHE_DIR = str(_private_folder())  # type: ignore[attr-defined]
        return numba.njit(cache=True, **options)(function)
    return numba.njit(**options)(function)


def _private_folder() -> Path:
    user = os.getuid() if hasattr(os, "getuid") else getpass.getuser()
    folder = Path(tempfile.gettempdir()) / f"acfr-kernels-{user}"
    folder.mkdir(mode=0o700, exist_ok=True)
    if isinstance(user, int) and folder.lstat().st_uid != user:  # the cache holds code: never load another user's
        raise PermissionError(folder)
    return folder
