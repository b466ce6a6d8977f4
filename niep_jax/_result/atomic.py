"""Writes files atomically: a reader sees the old file or the whole new one, never a part."""

import contextlib
import errno
import io
import os
import secrets
import shutil
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import IO, TYPE_CHECKING

if TYPE_CHECKING:
    from _typeshed import ReadableBuffer

MAT_BYTES = 2**31 - 64
"""MATLAB loads no variable of more than 2³¹ bytes, headers included, from a -v7 file."""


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
            f"{name}: the matrix is too large for a .mat file, which holds at most 2 GiB. Use .npy."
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


class _CheckedFile(io.FileIO):
    """A file that learns of every write that fails, even if the library that writes ignores it."""

    failure: OSError | None = None

    def fileno(self) -> int:
        """Withheld: with it NumPy writes through C's own buffer, and ignores a failure to flush."""
        raise io.UnsupportedOperation("fileno")

    def write(self, data: "ReadableBuffer", /) -> int:
        try:
            return super().write(data)
        except OSError as error:
            self.failure = error
            raise

    def sync(self) -> None:
        os.fsync(super().fileno())


@contextlib.contextmanager
def _scratch_file(path: str | os.PathLike[str]) -> Iterator[_CheckedFile]:
    """A new file beside `path`, removed on exit unless it was renamed."""
    scratch = _target(path).with_name(f".niep-jax-{secrets.token_hex(6)}.tmp")
    try:
        with _CheckedFile(scratch, "x") as file:  # tempfile's are private, whatever the umask
            try:
                yield file
            finally:
                if file.failure:  # a library may have turned it into another error
                    raise file.failure
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), os.fspath(path)) from None
    finally:
        with contextlib.suppress(OSError):
            scratch.unlink()


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[IO[bytes]]:
    """A stream whose content replaces `path` if the block and all its writes succeed."""
    target = _target(path)
    with _scratch_file(path) as file:
        with io.BufferedWriter(file) as stream:
            yield stream
            stream.flush()
            file.sync()
        if file.failure is None:
            if target.exists():
                shutil.copymode(target, file.name)
            os.replace(file.name, target)
