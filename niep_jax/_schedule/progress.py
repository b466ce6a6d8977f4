"""The progress bar, which is also how Ctrl-C reaches a running program."""

import contextlib
import signal
import threading
import time
from collections.abc import Iterator
from typing import TYPE_CHECKING

import jax
import numpy as np
from jax.stages import Wrapped
from numpy.typing import ArrayLike

from niep_jax._problem.arrays import Count, Flag, Scalar
from niep_jax._result.solution import Solution
from niep_jax._schedule.devices import host_device

if TYPE_CHECKING:
    from tqdm import tqdm

    from niep_jax._schedule.compiled import Outcome, Spec

POLL_SECONDS = 0.01


class _Display:
    """One bar for the process, so that the compiled program need not know which call it serves."""

    def __init__(self) -> None:
        self.bar: tqdm | None = None
        self.interrupted = False
        self.callbacks = True

    def report(self, step: np.ndarray, residual: np.ndarray) -> np.ndarray:
        latest = int(np.max(step))
        if latest >= 0:
            if self.bar is None:
                from tqdm import tqdm  # slow to import

                self.bar = tqdm(desc="niep_jax", unit=" steps")
            self.bar.set_postfix_str(f"step {latest}, residual {np.max(residual):.1e}", False)
            self.bar.update(latest > 0)
        return np.full(np.shape(step), not self.interrupted)

    def close(self, *_: object) -> None:
        if self.bar is not None:
            self.bar.close()
        self.bar = None


_display = _Display()


def report(step: ArrayLike, residual: ArrayLike) -> np.ndarray:
    """`watch`, for the host."""
    return _display.report(np.asarray(step), np.asarray(residual))


def watch(step: Count, residual: Scalar) -> Flag:
    """Shows a step and asks whether to go on. A negative step only asks."""
    answer = jax.ShapeDtypeStruct((), bool)
    return jax.pure_callback(report, answer, step, residual, vmap_method="broadcast_all")


def watched(spec: "Spec") -> "Spec":
    """JAX hands a callback its arguments on its CPU device. Without one, nothing is watched."""
    if host_device() is None or not _display.callbacks:
        return spec
    return spec._replace(strategy=spec.strategy._replace(watch=watch))


@contextlib.contextmanager
def without_callbacks() -> Iterator[None]:
    """Moves the bar only between programs. Before jax 0.11, none with a callback is cached."""
    _display.callbacks = False
    try:
        yield
    finally:
        _display.callbacks = True


def close_after(solution: Solution) -> None:
    """Closes the bar once a traced solve has run."""
    jax.debug.callback(_display.close, solution.steps)


@contextlib.contextmanager
def showing(shown: bool) -> Iterator[None]:
    try:
        yield
    finally:
        if shown:
            _display.close()


def interruptibly(program: Wrapped, spec: "Spec", *arrays: object) -> "Outcome":
    """Runs a jitted stage, with Ctrl-C turned into a flag that its loops see, and raised after."""
    if spec.strategy.watch is None:  # the bar can then move only between programs
        solution, score = program(spec, *arrays)
        for step, residual in enumerate(np.asarray(solution.history)[: int(score.steps) + 1]):
            report(step, residual)
        return solution, score

    def interrupt(*_: object) -> None:
        _display.interrupted = True

    # Compiling first leaves Ctrl-C its usual meaning for that time.
    program.lower(spec, *arrays).compile()
    ours = threading.current_thread() is threading.main_thread()
    ours = ours and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if ours:
        signal.signal(signal.SIGINT, interrupt)
    try:
        solution, score = program(spec, *arrays)
        while not solution.success.is_ready():  # Python handles signals only while it runs
            time.sleep(POLL_SECONDS)
        if _display.interrupted:
            raise KeyboardInterrupt
        return solution, score
    finally:
        _display.interrupted = False
        if ours:
            signal.signal(signal.SIGINT, signal.default_int_handler)
