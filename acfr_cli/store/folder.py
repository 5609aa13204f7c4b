"""Safe writing in a run folder: one writer at a time, whole files only, and never a file that is not acfr's."""

import contextlib
import errno
import logging
import os
import socket
import sys
import threading
import uuid
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import IO

from acfr_cli.errors import AcfrError, InputError

PRIVATE = ".acfr"  # the lock, the ledger, receipts and unfinished work
log = logging.getLogger("acfr")


class Folder:
    """A locked run folder. Its ledger lists every file that acfr wrote there; no other is replaced or deleted."""

    def __init__(self, path: Path) -> None:
        self.path, self.closed = path, False
        self._ledger, self._guard = path / PRIVATE / "ledger", threading.Lock()
        lines = self._ledger.read_text("utf-8", "replace").splitlines() if self._ledger.exists() else []
        self._written = {name for name in lines if name and name[0] != "/" and ".." not in PurePosixPath(name).parts}

    def require_free(self, *names: str) -> None:
        """Refuse names that are taken by somebody else's files."""
        taken = {name for name in names if name not in self._written and os.path.lexists(self.path / name)}
        parents = {str(parent) for name in names for parent in PurePosixPath(name).parents}
        taken |= {name for name in parents if (self.path / name).exists() and not (self.path / name).is_dir()}
        if taken:
            remedy = "acfr did not write this file and will not replace it. Move it away, or choose another --out."
            raise InputError(*(f"{self.path / name}: {remedy}" for name in sorted(taken)))

    def write(self, name: str, data: bytes | memoryview) -> None:
        """The file appears whole or not at all."""
        target, draft = self.path / name, self.path / PRIVATE / f"{uuid.uuid4().hex}.tmp"
        try:
            draft.write_bytes(data)
            with self._guard:
                if self.closed:
                    raise AcfrError(f"{self.path}: the run was stopped.")
                if name not in self._written:
                    self.require_free(name)
                    with self._ledger.open("a", encoding="utf-8") as ledger:
                        ledger.write(f"\n{name}\n")  # a line cut short by a crash must not spoil the next
                    self._written.add(name)
                target.parent.mkdir(parents=True, exist_ok=True)
                draft.replace(target)
        except OSError as error:
            raise write_failure(target, error) from error
        finally:
            draft.unlink(missing_ok=True)

    def remove(self, *prefixes: str) -> None:
        """Delete acfr's files whose names start with these, in the order given, and the folders that this empties."""
        with self._guard:
            names = [name for prefix in prefixes for name in sorted(self._written) if name.startswith(prefix)]
            for name in names:
                (self.path / name).unlink(missing_ok=True)
                with contextlib.suppress(OSError):
                    for parent in PurePosixPath(name).parents[:-1]:
                        (self.path / parent).rmdir()
            if names:
                self._written -= set(names)
                draft = self._ledger.with_suffix(".tmp")
                draft.write_text("".join(f"{name}\n" for name in sorted(self._written)), "utf-8")
                draft.replace(self._ledger)

    def close(self) -> None:
        with self._guard:
            self.closed = True


def write_failure(path: Path, error: OSError) -> AcfrError:
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return AcfrError(
            f"{path}: the disk or the quota is full. Free some space and run again: finished work is kept."
        )
    return AcfrError(f"{path}: cannot write ({error.strerror}). Mend that and run again: finished work is kept.")


@contextlib.contextmanager
def locked(path: Path) -> Iterator[Folder]:
    """Open a run folder for writing. The system drops the lock with its process, so a dead run never blocks."""
    try:
        (path / PRIVATE).mkdir(parents=True, exist_ok=True)
        lock = (path / PRIVATE / "lock").open("a+b", buffering=0)
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise write_failure(path, error) from error
        raise InputError(f"{path}: cannot be used as a run folder ({error.strerror}). Choose another --out.") from error
    with lock:
        _acquire(lock, path)
        for leftover in (path / PRIVATE).glob("*.tmp"):
            leftover.unlink()
        folder = Folder(path)
        try:
            yield folder
        finally:
            folder.close()


def _acquire(lock: IO[bytes], path: Path) -> None:
    lock.seek(0)
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(lock.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        holder = ""
        with contextlib.suppress(OSError):
            holder = lock.read(200).decode(errors="replace")
        raise InputError(f"{path}: in use by another acfr{holder}. Wait for it, or choose another --out.") from None
    except OSError as error:
        log.warning(
            "%s: this file system has no locks (%s), so a second run on it is not noticed.", path, error.strerror
        )
    with contextlib.suppress(OSError):
        lock.truncate(0)
        lock.write(f" (process {os.getpid()} on {socket.gethostname()})".encode())
