import gc
import os
import pathlib

import jax
import pytest

# Together these compile about four times faster. Newer releases reject the second.
QUICK_COMPILER = "--xla_backend_optimization_level=0"
if jax.__version_info__ < (0, 11):
    QUICK_COMPILER += " --xla_cpu_use_fusion_emitters=false"

SLOWEST = "markov batch devices docs hard derivative sample routes transforms networks first_stage"

QUICK = """
archive batch_ranges check check_conflicts check_constraints check_families check_period
check_theorems convert errors files_graphs files_matrix files_spectrum files_tables files_writers
fit gap geometry inputs layout local_rows objects program_size region solve sparse sparse_judge
trees verify
"""
"""The files that `-m quick` runs. They reach every layer, and compile little."""

MAPS = pathlib.Path("/proc/self/maps")
MOST_MAPS = 30_000
"""Linux allows a process 65,530 memory maps, and each compiled program holds hundreds of them."""

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_numpy_rank_promotion", "raise")


def pytest_addoption(parser):
    parser.addoption(
        "--optimized",
        action="store_true",
        help="compile as users do: slowly, and with the fused arithmetic that changes roundings",
    )


def pytest_configure(config):
    """Compiling takes most of the time, so it is made quick, and its results are shared."""
    flags = os.environ.get("XLA_FLAGS", "")
    if not config.getoption("optimized") and QUICK_COMPILER not in flags:
        os.environ["XLA_FLAGS"] = f"{QUICK_COMPILER} {flags}"
    # Parallel workers inherit this. Idle BLAS threads spin, and would take each other's cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if not jax.config.jax_compilation_cache_dir and hasattr(config, "cache"):
        jax.config.update("jax_compilation_cache_dir", str(config.cache.mkdir("jax")))


@pytest.hookimpl(tryfirst=True)  # before `-m` selects
def pytest_collection_modifyitems(items):
    """The slowest files go first, so that parallel workers finish together."""
    rank = {f"test_{name}": k for k, name in enumerate(SLOWEST.split())}
    for item in items:
        if item.path.stem.removeprefix("test_") in QUICK.split():
            item.add_marker("quick")
    items.sort(key=lambda item: rank.get(item.path.stem, len(rank)))


def pytest_runtest_makereport(call):
    """Frees the compiled programs in time. A quick test has compiled nothing."""
    slow = call.when == "call" and call.duration > 0.2
    if slow and MAPS.exists() and MAPS.read_bytes().count(b"\n") > MOST_MAPS:
        jax.clear_caches()
        gc.collect()


@pytest.fixture
def float32():
    """JAX's default setting: x64 off."""
    jax.config.update("jax_enable_x64", False)
    yield
    jax.config.update("jax_enable_x64", True)
