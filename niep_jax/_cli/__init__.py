"""The `niep-jax` command. JAX is imported only once the arguments and files have been read."""

import contextlib
import io
import os
import sys
from collections.abc import Sequence

from niep_jax._cli.arguments import PROGRAM, parse_arguments

FAILED = 1
BAD_INPUT = 2
# What a shell reports for a program ended by SIGINT or by SIGPIPE.
INTERRUPTED = 130
PIPE_CLOSED = 141


def main(argv: Sequence[str] | None = None) -> int:
    """Runs one command and returns its exit code."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # messages have Greek letters
    try:
        code = _run(sys.argv[1:] if argv is None else argv)
        print(end="", flush=True)
        return code
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:
        _discard_output()
        return PIPE_CLOSED
    except MemoryError:
        return _complain("there is not enough memory for a problem of this size.", FAILED)
    except OSError as error:
        if error.filename is None:  # standard output, on a full disk say
            _discard_output()
        where = "" if error.filename is None else f"{error.filename}: "
        return _complain(f"{where}{error.strerror or error}.", BAD_INPUT)
    except ValueError as error:
        return _complain(str(error), BAD_INPUT)


def _run(argv: Sequence[str]) -> int:
    try:
        options = parse_arguments(argv)
    except SystemExit:  # --help or --version; a mistake raises ValueError
        return 0
    from niep_jax._cli.commands import RUN
    from niep_jax._cli.runtime import speaking

    with speaking():
        return 0 if RUN[options.command](options) else FAILED


def _complain(message: str, code: int) -> int:
    print(f"{PROGRAM}: error: {' '.join(message.splitlines())}", file=sys.stderr)
    return code


def _discard_output() -> None:
    """Keeps Python from failing again when it flushes standard output on exit."""
    if (stream := sys.__stdout__) is not None and stream is sys.stdout:
        with contextlib.suppress(OSError), open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
