"""The rules of the schedule, and what an eager call compiles, warns of and refuses."""

import subprocess
import sys
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import niep_jax
from benchmarks import graphs
from benchmarks.families import draw
from niep_jax import PrecisionWarning, Status, UnsolvedWarning
from niep_jax._certify.ranking import Score
from niep_jax._result.solution import solution_of
from niep_jax._schedule import devices, eager, rules
from tests.oracle import solved

OK, STALLED, SPENT = Status.SUCCESS, Status.STALLED, Status.MAX_STEPS
HARD = [4.2, 3, -2, -2, -2, 0]
"""It has a matrix, but none with Q held."""


def follow(outcomes, patience=rules.PATIENCE, xp=np):
    """The tally and the best attempt's number, if attempts end with these statuses and figures."""
    budget = rules.Budget(*(xp.asarray(x, np.int32) for x in (len(outcomes) - 1, 10, patience)))
    tally, best = rules.opened(budget, float), None
    for number, (status, figure) in enumerate(outcomes):
        if number <= tally.last:
            score = Score(*map(xp.asarray, (int(status), float(figure), 10, 20, 30, 1)))
            tally, better = rules.entered(tally, score, number, budget)
            best = number if better else best
    return tally, best


def stalls(*residuals):
    return [(STALLED, residual) for residual in residuals]


@pytest.mark.parametrize("xp", [np, jnp])
@pytest.mark.parametrize(
    ("outcomes", "attempts", "best"),
    [
        ([(OK, 0.5), (OK, 0.1)], 1, 0),
        ([(STALLED, 0.1), (OK, 0.5), (OK, 0.1)], 2, 1),
        ([(Status.NONFINITE, np.inf), (STALLED, 0.3), (SPENT, 0.1), (STALLED, 0.2)], 4, 2),
        ([(OK, 30), (STALLED, 1e-9), (OK, 11), (OK, 20), (OK, 12), (OK, 0.1)], 5, 2),
        ([(OK, 11), (OK, 0.9), (OK, 0.1)], 2, 1),
        ([(Status.NOT_REALIZABLE, 1), (OK, 0.1)], 1, 0),
        ([*stalls(0.078, 0.074, 0.09, 5e-4), (OK, 0.1)], 4, 3),
        ([*stalls(0.078, 0.074, 0.09), (OK, 0.1)], 4, 3),
        ([*stalls(0.02, 0.021, 0.5, 0.003, 0.02, 0.1), (OK, 0.1)], 7, 6),
        ([*[(SPENT, 0.1)] * 5, (OK, 0.1)], 6, 5),
    ],
)
def test_ranking_and_stopping(xp, outcomes, attempts, best):
    tally, number = follow(outcomes, xp=xp)
    assert (tally.best.attempts, number) == (attempts, best)
    assert (tally.best.status, tally.best.figure) == outcomes[best]
    assert (tally.best.steps, tally.best.evaluations) == (10 * attempts, 30 * attempts)


def test_without_a_limit_on_patience_every_restart_is_made():
    assert follow(stalls(*[0.1] * 9), rules.NEVER)[0].best.attempts == 9


def test_attempt_zero_continues_the_history_of_the_first_stage():
    earlier = np.array([[9, 8, 7, np.nan], [9, np.nan, np.nan, np.nan]])
    later = np.array([[5, 4, np.nan, np.nan], [5, 4, 3, np.nan]])
    made = solution_of(*[np.eye(2)] * 3, 0, 0, 0, later)
    joined = rules.continued(made, earlier, np.array([2, 0])).history
    np.testing.assert_array_equal(joined, [[9, 8, 5, 4], [5, 4, 3, np.nan]])


@pytest.fixture
def stages(monkeypatch):
    """The names of the means that an eager call tries, in order."""
    seen = []
    for name in ("open", "attempt", "search"):
        method = getattr(eager._Work, name)

        def recording(*arguments, name=name, method=method, **options):
            route = arguments[1].code.name.lower() if name == "open" else name
            seen.append("brief search" if options.get("brief") else route)
            return method(*arguments, **options)

        monkeypatch.setattr(eager._Work, name, recording)
    return seen


def test_an_easy_call_runs_only_the_first_stage(stages):
    solution = solved(draw("dense", 6, 0).spectrum)
    assert stages == ["first_stage"] and solution.attempts == 1


def test_a_small_hard_call_searches_before_it_compiles_more(stages):
    solution = solved(HARD)
    assert stages == ["first_stage", "brief search"] and solution.attempts == 1
    assert all(isinstance(field, jax.Array) for field in jax.tree.leaves(solution))


@pytest.mark.filterwarnings("ignore::niep_jax.UnsolvedWarning")
@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"restarts": 0}, ["first_stage", "attempt"]),
        ({"restarts": 1}, ["first_stage", "brief search", "attempt", "attempt", "search"]),
    ],
)
def test_only_zero_restarts_turn_the_search_off(stages, monkeypatch, options, expected):
    monkeypatch.setattr(eager, "searched", lambda *_: None)
    solution = niep_jax.solve([3.01, 3, -2, -2, -2, 0], **options)
    assert stages == expected and solution.attempts == options["restarts"] + 1


def test_a_hopeless_network_is_not_passed_to_the_full_method(stages):
    case = graphs.hopeless("small-world", 40, 0)
    with pytest.warns(UnsolvedWarning):
        solution = niep_jax.solve(case.spectrum, **case.options)
    assert stages == ["tree", "network"] and not solution.success


def test_a_matrix_that_is_all_prescribed_is_only_judged(stages):
    options = {"fixed_mask": np.ones((2, 2), bool), "fixed_values": [[2, 1], [1, 2]]}
    assert solved([3, 1], **options).route == "prescribed" and stages == ["prescribed"]


def test_the_main_path_imports_nothing_heavy():
    program = (
        "import sys, niep_jax; assert niep_jax.solve([5, -1, 2]).success; "
        "heavy = 'scipy.linalg scipy.optimize scipy.sparse optax tqdm networkx pandas'.split(); "
        "sys.exit(' '.join(name for name in heavy if name in sys.modules) or 0)"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_where_only_the_first_stage_fits(stages, monkeypatch):
    def room_for(limit):
        monkeypatch.setattr(devices, "lack_of_memory", lambda k, *_: k > limit and "needs more")

    room_for(12)
    solved(draw("dense", 6, 0).spectrum)
    with pytest.warns(UnsolvedWarning) as caught:
        assert not niep_jax.solve(HARD, restarts=0).success
    assert "only the first stage" in str(caught[0].message) and "attempt" not in stages
    with pytest.warns(UserWarning, match="only the first stage"):
        jax.eval_shape(niep_jax.solve, np.array(HARD))
    with pytest.raises(ValueError, match="size 6 is too large"):
        niep_jax.solve(HARD, method="newton_reference")
    room_for(11)
    with pytest.raises(ValueError, match="size 6 is too large"):
        niep_jax.solve(HARD)


def test_running_out_of_memory_keeps_the_first_stages_result(monkeypatch):
    def exhausted(*_):
        raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")

    monkeypatch.setattr(eager._Work, "attempt", exhausted)
    with pytest.warns(UnsolvedWarning) as caught:
        solution = niep_jax.solve(HARD, restarts=0)
    assert "only the first stage" in str(caught[0].message) and solution.attempts == 1


@pytest.mark.parametrize(
    ("spectrum", "options", "warns"),
    [
        ([1, 1 - 1e-6, 0.3, -0.1], {"structure": "stochastic"}, True),
        ([1, 1 - 1e-12, 0.3, -0.1], {"structure": "stochastic"}, True),
        ([1 - 1e-6], {"structure": "stochastic", "size": 4}, True),
        ([0, -1e-9, -1e-3, -1e3], {"structure": "generator"}, True),
        ([5, 2, 2 + 1e-8, -1], {}, True),
        ([5, 2 + 1e-8j, 2 - 1e-8j, -1], {}, True),
        (np.float32([1, 1 - 1e-6, 0.3, -0.1]), {}, True),
        ([1, 0.999, 0.3, -0.1], {"structure": "stochastic"}, False),
        ([1 + 2e-16, 1, 0.3, 0.3 + 1e-16], {"structure": "stochastic"}, False),
        ([0, 0, 0, 0], {}, False),
        (draw("symmetric", 300, 0).spectrum, {}, False),
    ],
)
def test_float32_warns_once_if_it_blurs_the_values(float32, monkeypatch, spectrum, options, warns):
    class Stop(Exception):
        pass

    def stop(*_):
        raise Stop

    monkeypatch.setattr(eager, "refusal", stop)
    with warnings.catch_warnings(record=True, action="always") as caught, pytest.raises(Stop):
        niep_jax.solve(spectrum, **options)
    assert [(w.category, w.filename) for w in caught] == [(PrecisionWarning, __file__)] * warns
    assert all("jax_enable_x64" in str(w.message) for w in caught)
