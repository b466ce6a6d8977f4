"""Writes files atomically: a reader sees the old file or the whole new one, never a part."""

import contextlib
import errno
import os
import secrets
import shutil
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import IO

MAT_BYTES = 2**32 - 64
"""A .mat file states a variable's size, headers included, in 32 bits."""


def _target(path: str | os.PathLike[str]) -> Path:
    """The file itself, so that writing through a link does not replace the link."""
    return Path(os.path.realpath(os.path.expanduser(path)))


def require_writable(
    path: str | os.PathLike[str], suffixes: Collection[str], entries: int = 0
) -> None:
    """Raises what writing that many entries to `path` would, and leaves nothing behind."""
    name, target = os.fspath(path), _target(path)
    if target.is_dir() or name.endswith(os.sep):
        raise IsADirectoryError(errno.EISDIR, "Is a folder, not a file", name)
    if Path(name).suffix.lower() not in suffixes:
        raise ValueError(f"{name}: the name must end in one of {', '.join(suffixes)}.")
    if Path(name).suffix.lower() == ".mat" and 8 * entries > MAT_BYTES:
        raise ValueError(
            f"{name}: the matrix is too large for a .mat file, which holds at most 4 GiB. Use .npy."
        )
    if not target.parent.is_dir():
        raise FileNotFoundError(errno.ENOENT, "Its folder does not exist", name)
    if target.exists() and not (target.is_file() and os.access(target, os.W_OK)):
        raise PermissionError(errno.EACCES, "Is read-only, or not a regular file", name)
    least = entries * (8 if Path(name).suffix.lower() in (".npy", ".npz", ".mat") else 4)
    if least and least > shutil.disk_usage(target.parent).free > 0:  # some file systems report 0
        raise OSError(errno.ENOSPC, f"Needs {least / 2**20:,.0f} MiB, more than is free", name)
    with _scratch_file(path):
        pass


@contextlib.contextmanager
def _scratch_file(path: str | os.PathLike[str]) -> Iterator[IO[bytes]]:
    """A new file beside `path`, removed on exit unless it was renamed."""
    scratch = _target(path).with_name(f".niep-jax-{secrets.token_hex(6)}.tmp")
    try:
        with open(scratch, "xb") as stream:  # tempfile would make it private, whatever the umask
            yield stream
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), os.fspath(path)) from None
    finally:
        with contextlib.suppress(OSError):
            scratch.unlink()


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[IO[bytes]]:
    """A stream whose content replaces `path` if the block ends without an error."""
    target = _target(path)
    with _scratch_file(path) as stream:
        yield stream
        stream.flush()
        os.fsync(stream.fileno())
        stream.close()
        if target.exists():
            shutil.copymode(target, stream.name)
        os.replace(stream.name, target)
