"""Sets the process up for JAX: double precision, a compilation cache, and a prompt Ctrl-C."""

import contextlib
import glob
import os
import re
import signal
import stat
import sys
import threading
import warnings
from collections.abc import Iterator
from pathlib import Path

from niep_jax._cli.arguments import PROGRAM
from niep_jax._problem import words

CACHED_SECONDS = 0.1
"""Programs that took this long to compile are kept. JAX's own 1 s would miss small problems."""

_CACHE_FAULT = re.compile(r"Error (reading|writing) persistent compilation cache entry for '(.*?)'")


@contextlib.contextmanager
def speaking() -> Iterator[None]:
    """Inside this block messages name flags, and a warning is one line."""
    with words.command_line(), warnings.catch_warnings(action="always", category=UserWarning):
        warnings.simplefilter("ignore", DeprecationWarning)  # those are for a library's authors
        warnings.showwarning = _on_warning
        yield


@contextlib.contextmanager
def computing() -> Iterator[None]:
    """The block in which JAX is imported and used. No output file is open inside it."""
    # JAX would otherwise take three quarters of a GPU's memory at once.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    with _interrupt_ends_process():
        import jax

        jax.config.update("jax_enable_x64", True)
        try:
            yield
        except TypeError as error:  # how the public calls refuse an option of the wrong kind
            raise ValueError(str(error)) from error
        except jax.errors.JaxRuntimeError as error:
            if "RESOURCE_EXHAUSTED" in str(error) or "out of memory" in str(error).lower():
                raise MemoryError from error
            raise


def _on_warning(message: Warning | str, *_: object, **__: object) -> None:
    """A cache that is full, read-only or damaged costs a compilation, and needs no word.

    JAX never overwrites an entry. It warns of a damaged one before it compiles, so removing the
    program's entries now lets this run store a sound one.
    """
    if not (fault := _CACHE_FAULT.match(str(message))):
        _say(str(message))
    elif fault[1] == "reading":
        import jax

        folder = Path(jax.config.values["jax_compilation_cache_dir"])
        with contextlib.suppress(OSError):
            for entry in folder.glob(f"{glob.escape(fault[2])}-*-cache"):
                entry.unlink()


def _say(warning: str) -> None:
    print(f"{PROGRAM}: warning: {' '.join(warning.splitlines())}", file=sys.stderr)


def use_compilation_cache() -> None:
    """Keeps compiled programs between runs, in a folder that no stranger can put one into."""
    import jax

    if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
        jax.config.update("jax_persistent_cache_min_compile_time_secs", CACHED_SECONDS)
    named = jax.config.values["jax_compilation_cache_dir"]
    if not jax.config.values["jax_enable_compilation_cache"] or "://" in (named or ""):
        return
    with contextlib.suppress(OSError, RuntimeError):  # not writable, or no home folder
        folder = Path(named or _user_cache() / "niep-jax")
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if exposed := _open_to_others(folder.resolve(), chosen=bool(named)):
            _say(
                f"the compilation cache is off: it holds code, and others own or can write to "
                f"{exposed}. Make that private (chmod go-w), or choose another folder."
            )
        jax.config.update("jax_compilation_cache_dir", None if exposed else str(folder))


def _open_to_others(folder: Path, chosen: bool) -> Path | None:
    """The folder, or one above it, through which someone else could change what it holds.

    A folder that the user has `chosen` may be shared with a group.
    """
    if not hasattr(os, "getuid"):  # Windows keeps a user's folders private by other means
        return None
    for path in (folder, *folder.parents):
        found = path.stat()
        writers = stat.S_IWOTH | (stat.S_IWGRP if path == folder and not chosen else 0)
        sticky = path != folder and found.st_mode & stat.S_ISVTX  # as /tmp: none can rename ours
        if found.st_uid not in (0, os.getuid()) or (found.st_mode & writers and not sticky):
            return path
    return None


def _user_cache() -> Path:
    named = Path(os.environ.get("XDG_CACHE_HOME", ""))
    if named.is_absolute():
        return named
    if sys.platform == "win32":
        return Path(os.environ.get("LOCALAPPDATA") or Path.home() / "AppData" / "Local")
    return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache")


@contextlib.contextmanager
def _interrupt_ends_process() -> Iterator[None]:
    """Python sees Ctrl-C only once compiled code returns, so the system handles it meanwhile."""
    ours = (
        threading.current_thread() is threading.main_thread()
        and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    )
    if ours:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    try:
        yield
    finally:
        if ours:
            signal.signal(signal.SIGINT, signal.default_int_handler)
