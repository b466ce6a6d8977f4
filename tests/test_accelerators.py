"""What accelerators run in place of a CPU's code, checked on a CPU, and the benchmark of that."""

import json
import math
import re
import subprocess

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest

import niep_jax
from benchmarks.accelerators import __main__ as command
from benchmarks.accelerators import page, products
from benchmarks.accelerators.plan import GUARDS
from niep_jax._local import linear
from niep_jax._newton.algebra import hartley
from niep_jax._newton.algebra.product import BLOCK, in_blocks, product
from niep_jax._newton.manifold.point import normal_point, triangular
from niep_jax._problem.parse import parse
from niep_jax._problem.spectrum import Spectrum
from niep_jax._schedule import devices
from niep_jax._schedule.batch import placement as layout
from niep_jax._schedule.batch.arguments import batch_of
from niep_jax._schedule.call import prepare


@pytest.mark.parametrize("m, k, n", [(513, 300, 700), (1100, 1100, 64), (1100, 64, 1100)])
def test_a_product_in_blocks_is_the_product(m, k, n):
    rng = np.random.default_rng(0)
    a, b = rng.standard_normal((m, k)), rng.standard_normal((k, n))
    lowered = jax.jit(in_blocks).lower(a, b)
    assert "stablehlo.while" in lowered.as_text()
    np.testing.assert_allclose(lowered.compile()(a, b), a @ b, rtol=0, atol=1e-12)


def test_a_large_product_has_derivatives_and_batches():
    rng = np.random.default_rng(0)
    a, b, z = (rng.standard_normal(shape) for shape in [(500, 400), (400, 450), (500, 450)])

    def operations(a, b, z):
        both = jax.vmap(product, (None, 1))(a, jnp.stack([b, 2 * b], 1))
        return *jax.vjp(product, a, b)[1](z), both

    assert "niep_product" in str(jax.make_jaxpr(operations)(a, b, z))
    wanted = z @ b.T, a.T @ z, [a @ b, 2 * a @ b]
    for found, expected in zip(jax.jit(operations)(a, b, z), wanted, strict=True):
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-12)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_hartley_matrixs_sine_is_right_to_rounding(dtype):
    turns = np.linspace(0.125, 1.125, 1001, dtype=dtype)
    with mpmath.workdps(30):
        wanted = [float(mpmath.sinpi(2 * mpmath.mpf(float(x)))) for x in turns]
    found = jax.jit(hartley._sine)(turns)
    assert found.dtype == dtype
    np.testing.assert_allclose(found, wanted, rtol=0, atol=2 * np.finfo(dtype).eps)


def test_an_approximate_exp_moves_no_eigenvalue(monkeypatch):
    spectrum = Spectrum(jnp.array([3.0, 1, 1]), jnp.array([0.0, 2, -2]), jnp.zeros(3, bool))
    point = normal_point(spectrum, None)._replace(d=jnp.array([0, 0.7, 0]))
    compiled = jax.jit(triangular).lower(spectrum, point).compile()
    assert compiled.as_text().count(" exponential(") == 1
    monkeypatch.setattr(jnp, "exp", lambda x: 1.001 * np.exp(x))
    t = np.asarray(triangular(spectrum, point))
    assert t[1, 2] == pytest.approx(2.002 * np.exp(0.7))
    np.testing.assert_allclose(np.sort_complex(np.linalg.eigvals(t)), [1 - 2j, 1 + 2j, 3], 1e-14)


def test_a_large_program_for_a_tpu_has_no_factorization_and_no_long_product():
    """Its compiler unrolls both, which takes minutes. Small orders are in test_transforms.py."""
    traced = jax.jit(lambda s: niep_jax.solve(s, "stochastic", upper=0.5))
    lowered = traced.trace(np.ones(2048, np.complex64)).lower(lowering_platforms=("tpu",))
    text = lowered.as_text()
    assert not re.findall(r"triangular_solve|stablehlo\.(?:cholesky|fft)|complex<f64>", text)
    assert set(re.findall(r"custom_call @(\w+)", text)) <= {"Sharding"}
    shapes = re.findall(r"dot_general.*: \(tensor<(\d+)x(\d+)xf32>, tensor<\d+x(\d+)xf32>", text)
    sizes = [tuple(map(int, shape)) for shape in shapes]
    assert BLOCK in sizes
    # The judge's products with a few dozen vectors are left whole.
    assert all(math.prod(size) <= math.prod(BLOCK) or size[2] < 100 for size in sizes)


@pytest.mark.parametrize("m", [49, 96, 130])
def test_elimination_by_blocks_solves_an_ill_conditioned_system(m):
    rng = np.random.default_rng(m)
    q, x = np.linalg.qr(rng.standard_normal((m, m)))[0], rng.standard_normal(m)
    matrix = q * np.logspace(0, -8, m) @ q.T
    np.testing.assert_allclose(jax.jit(linear._by_blocks)(matrix, matrix @ x), x, rtol=0, atol=1e-6)


def test_a_networks_program_factorizes_only_to_find_eigenvalues():
    pattern = sum(np.roll(np.eye(60), k, 1) for k in (-2, -1, 0, 1, 2)) > 0
    traced = jax.jit(lambda s: niep_jax.solve(s, "reversible", pattern=pattern)).trace(np.ones(60))
    text = traced.lower(lowering_platforms=("tpu",)).as_text()
    assert not re.findall(r"triangular_solve|stablehlo\.cholesky", text)
    assert set(re.findall(r"custom_call @(\w+)", text)) - {"Sharding"} == {"Eigh"}


def test_a_tpus_chunk_allows_for_its_padding(monkeypatch):
    """Its compiler reserves 66 kB for each problem of order 10, where 40 arrays would be 16 kB."""
    device = jax.devices()[0]
    batch = batch_of(np.ones((2, 10), np.float32), "general", {}, device)
    monkeypatch.setattr(layout, "prefers_lockstep", lambda *_: True)
    monkeypatch.setattr(layout, "ASSUMED_MEMORY", memory := 2**30)
    assert layout.layout_for(batch, [device], None).chunk_size * 66_000 > memory / 4
    monkeypatch.setattr(layout, "is_tpu", lambda _: True)
    assert 256 <= layout.layout_for(batch, [device], None).chunk_size <= memory / 4 / 66_000


@pytest.mark.parametrize("target", ["t4", "tpu"])
def test_no_program_is_let_in_that_its_compiler_finds_too_large(monkeypatch, target):
    rows, asked = page.load(command.ROOT / "benchmarks" / "results"), []
    monkeypatch.setattr(devices, "is_tpu", lambda *_: target == "tpu")
    monkeypatch.setattr(devices, "lack_of_memory", lambda arrays, *_: asked.append(arrays))
    prepare(parse(np.ones(4, np.float32), "general"))
    memory = {name: row["memory"] for name, row in rows.items() if name.startswith(target)}
    for allowed, program in zip(asked, ["first_stage-8192", "solve-8192"], strict=True):
        assert allowed >= max(memory[name] for name in memory if name.endswith(program))
    assert asked[1] >= max(memory[name] for name in memory if name.endswith("-8192"))


def test_products_are_counted_as_they_run_on_a_gpu():
    def function(a):
        rough = jax.lax.while_loop(lambda x: x[0, 0] < 100, lambda x: x @ x, a.astype("float32"))
        a = jax.lax.scan(lambda x, row: (x, x @ row), a, a)[1]
        return rough, jax.lax.platform_dependent(cpu=lambda: a @ a, default=lambda: a.T)

    (rough, _), work = products.counted(function, 2 * np.eye(5))
    assert rough[0, 0] == 256 and work == {"float32": 3 * 2 * 5**3, "float64": 5 * 2 * 5**2}


def test_a_compilation_is_guarded_and_each_row_is_kept(monkeypatch, tmp_path):
    started = []

    def run(words, env, **_):
        started.append(words)
        assert GUARDS.items() <= env.items() and env["TPU_SKIP_MDS_QUERY"] == "1"
        if "batch" in words:
            return subprocess.CompletedProcess(words, 1, "", "JaxRuntimeError: no such operation")
        row = {"seconds": 61, "scratch": 2, "memory": 5, "loops": 7, "calls": ["Qr", "Other"]}
        return subprocess.CompletedProcess(words, 0, json.dumps(row), "")

    monkeypatch.setattr(command.metadata, "version", lambda _: "1.0")
    monkeypatch.setattr(command, "without_network", lambda: ["unshare", "-n"])
    monkeypatch.setattr(command.subprocess, "run", run)
    words = ["--only", "tpu", "--programs", "solve-64", "batch-10", "--out", str(tmp_path)]
    assert command.main(words) == command.main([*words, "--resume"]) == 1
    assert len(started) == 3 and all(words[:2] == ["unshare", "-n"] for words in started)
    text = (tmp_path / "accelerators.md").read_text("utf-8")
    assert "| solve-64 | **61** | 2 | 5 | 7 | `Qr` |" in text
    assert "| batch-10 | **failed:** JaxRuntimeError: no such operation |" in text
