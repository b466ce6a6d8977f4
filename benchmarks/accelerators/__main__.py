"""The command line: `python -m benchmarks.accelerators`."""

import argparse
import functools
import json
import os
import shutil
import subprocess
import sys
from collections.abc import Sequence
from importlib import metadata
from pathlib import Path
from typing import Any

from benchmarks import released
from benchmarks.accelerators import page
from benchmarks.accelerators.plan import (
    COMPARED,
    COUNTED,
    GUARDS,
    PACKAGES,
    PROGRAMS,
    TARGETS,
    Program,
    programs_for,
)

ROOT = Path(__file__).parents[2]

PATIENCE = 900
"""Seconds after which a compilation is given up."""


def parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.accelerators",
        description="Compiles the solver for a TPU v5e and a T4 with the installed JAX, and counts "
        "a GPU's products by precision. It needs neither device. Each row is saved as it ends.",
        epilog="Exits with 1 if a program does not compile, or a counted solve fails.",
    )
    parts, names = [*TARGETS, "products"], [program.name for program in PROGRAMS]
    parser.add_argument("--only", nargs="+", choices=parts, default=parts, help="just these parts")
    parser.add_argument(
        "--programs",
        nargs="+",
        choices=names,
        default=names,
        metavar="NAME",
        help=f"compile just these, from: {', '.join(names)}",
    )
    parser.add_argument("--resume", action="store_true", help="skip the rows that are saved")
    parser.add_argument(
        "--out",
        type=Path,
        default=ROOT / "benchmarks" / "results",
        metavar="DIR",
        help="where to write (default: benchmarks/results)",
    )
    options = parser.parse_args(arguments)
    for package in (name for part in options.only for name in PACKAGES.get(part, ())):
        try:
            metadata.version(package)
        except metadata.PackageNotFoundError:
            parser.error(f"{package} is not installed. See docs/benchmarks.md, or use --only.")
    if any(metadata.distributions(name="libtpu")) and not without_network():
        parser.error("libtpu contacts a cloud host, and `unshare -n` cannot cut it off here.")
    try:
        options.out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"cannot write to --out: {error}")
    return options


@functools.cache
def without_network() -> list[str]:
    """A prefix that cuts a command off from the network, where the system allows that."""
    for prefix in (["unshare", "-n"], ["unshare", "-rn"]) if shutil.which("unshare") else ():
        if subprocess.run([*prefix, "true"], capture_output=True, check=False).returncode == 0:
            return prefix
    return []


def in_own_process(module: str, *words: Any, folder: Path = ROOT) -> dict[str, Any]:
    """The figures that a module prints, or else the end of its error."""
    command = [sys.executable, "-m", f"benchmarks.accelerators.{module}", *map(str, words)]
    try:
        done = subprocess.run(
            without_network() + command,
            cwd=folder,
            env=os.environ | GUARDS | {"PYTHONPATH": ""},
            capture_output=True,
            text=True,
            timeout=PATIENCE,
            check=False,
        )
    except subprocess.TimeoutExpired:
        return {"failure": f"no result in {PATIENCE} s"}
    if done.returncode == 0:
        return json.loads(done.stdout.splitlines()[-1])
    print(done.stderr, file=sys.stderr)
    errors = [line for line in done.stderr.splitlines() if "Error: " in line]
    return {"failure": errors[-1][:200] if errors else f"exit status {done.returncode}"}


def rows_for(options: argparse.Namespace) -> dict[str, tuple[Any, ...]]:
    """Each row's key, with the arguments of the process that measures it."""

    def wanted(target: str) -> list[Program]:
        return [program for program in programs_for(target) if program.name in options.programs]

    rows: dict[str, tuple[Any, ...]] = {
        f"{target} {metadata.version('jax')} {program.name}": ("compiler", target, *program)
        for target in TARGETS
        if target in options.only
        for program in wanted(target)
    }
    if "products" in options.only:
        rows |= {f"products {family} {n}": ("products", family, n) for family, n in COUNTED}
    return rows


def main(arguments: Sequence[str] | None = None) -> int:
    options, failed = parse(arguments), False
    for key, words in rows_for(options).items():
        saved = page.load(options.out).get(key)
        if options.resume and saved and "failure" not in saved:
            continue
        row = in_own_process(*words)
        if key.startswith("tpu") and key.endswith(COMPARED) and "failure" not in row:
            with released.checkout(released.LATEST) as folder:
                row["released"] = folder and in_own_process(*words, folder=folder).get("seconds")
        print(key, json.dumps(row), flush=True)
        page.save(options.out, key, row | {"conditions": page.conditions(key.split()[0])})
        failed |= "failure" in row
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
