"""Solvers that fail, answer wrongly or take too long."""

from dataclasses import replace
from types import SimpleNamespace

import pytest

import pandapower_flexagg as fa
from benchmarks.cases import build
from pandapower_flexagg.lp import backends, solver
from tests.methods.checks import aggregate, assert_ascending, follow, tune

BUILT_IN = ("with_piqp", "with_highs", "with_clarabel")
# Two-Stage lies below Outer here, so its search has work to do.
SEARCHED = "feeder33-6-4-4-voltage"
TWO_STAGE = 6.626444
OUTER = 6.638904


def failed(answer):
    return backends.Answer("failed", "NumericalError")


def inaccurate(answer):
    return replace(answer, values=answer.values + 0.01)


def not_a_number(answer):
    return replace(answer, values=answer.values * float("nan"))


def spoil(monkeypatch, names, trouble, times=10**9):
    """Spoil the first answers of these backends. Returns the list of all calls."""
    calls = []

    def wrap(name, real):
        def backend(*arguments):
            calls.append(name)
            answer = real(*arguments)
            return trouble(answer) if len(calls) <= times else answer

        return backend

    for name in names:
        monkeypatch.setattr(backends, name, wrap(name, getattr(backends, name)))
    return calls


each_trouble = pytest.mark.parametrize("trouble", [failed, inaccurate, not_a_number])


@each_trouble
def test_trouble_is_retried_on_another_solver_without_a_warning(monkeypatch, caplog, trouble):
    caplog.set_level("INFO", "pandapower_flexagg")
    calls = spoil(monkeypatch, BUILT_IN, trouble, times=1)
    assert aggregate(build("example3")).value == pytest.approx(5)
    assert calls[0] != calls[1]
    (line,) = [record for record in caplog.records if "trying" in record.getMessage()]
    assert line.levelname == "INFO"


@each_trouble
def test_trouble_twice_is_an_error(monkeypatch, trouble):
    case = build("example3")
    calls = spoil(monkeypatch, BUILT_IN, trouble)
    with pytest.raises(fa.SolverError, match=r"No answer could be confirmed.*orders of magnitude"):
        aggregate(case)
    assert len(calls) == len(set(calls)) == 2
    assert "res_flex_band" not in case.net


@each_trouble
def test_the_users_solver_is_not_replaced(monkeypatch, caplog, trouble):
    calls = spoil(monkeypatch, [*BUILT_IN, "with_cvxpy"], trouble)
    with pytest.raises(fa.SolverError, match=r"ECOS .* Leave out `solver`"):
        aggregate(build("example3"), solver="ECOS")
    assert calls == ["with_cvxpy"]
    assert "trying" not in caplog.text


def test_a_wrong_verdict_of_infeasibility_is_not_believed(monkeypatch):
    spoil(monkeypatch, BUILT_IN, lambda answer: backends.Answer("infeasible", ""), times=2)
    assert aggregate(build("example3")).value == pytest.approx(5)


def test_a_real_solver_that_stops_short_is_caught(monkeypatch):
    monkeypatch.setitem(backends.ACCURACY, "SCS", {"max_iters": 2})
    with pytest.raises(fa.SolverError, match="SCS"):
        aggregate(build("mesh5-3-2-0"), solver="SCS")


def clock_of_solves(monkeypatch):
    """Time passes by one second per solve, and in no other way."""
    calls = spoil(monkeypatch, BUILT_IN, None, times=0)
    monkeypatch.setattr(solver, "time", SimpleNamespace(monotonic=lambda: float(len(calls))))
    return calls


@pytest.mark.parametrize("method", ["rectangular", "two_stage", "outer"])
def test_out_of_time_before_any_band(method):
    case = build("example3")
    with pytest.raises(fa.SolverError, match="time_limit_s=1e-09"):
        aggregate(case, method, time_limit_s=1e-9)
    assert "res_flex_band" not in case.net


def test_an_unfinished_corner_search_gives_the_guarded_band(monkeypatch):
    case = build("mesh5-6-4-0")
    calls = clock_of_solves(monkeypatch)
    aggregate(case)
    flex = aggregate(case, time_limit_s=len(calls) - 1)
    assert not flex.exact and "time_limit_s" in flex.notes[-1]
    assert flex.value == pytest.approx(114.280694, rel=2e-4)
    follow(case, flex, [0, 1] * 3)


@pytest.mark.parametrize("method", ["rectangular", "envelope"])
def test_short_of_time_an_ac_band_is_confirmed_early(monkeypatch, method):
    case = build("feeder33-4-4-1-thermal")
    calls = clock_of_solves(monkeypatch)
    best = aggregate(case, method, "ac", "general")
    flex = aggregate(case, method, "ac", "general", time_limit_s=min(len(calls) - 1, 6))
    assert any("time_limit_s" in note for note in flex.notes)
    assert flex.value > 0.9 * best.value
    follow(case, flex, [1, 0, 0, 1])


def assert_stopped_early(flex, reason):
    assert not flex.exact and not flex.guaranteed
    assert f"ran out of {reason}" in flex.notes[-1]
    assert_ascending(TWO_STAGE, flex.value, OUTER)


def test_two_stage_out_of_time_is_still_a_bound(monkeypatch):
    case = build(SEARCHED)
    calls = clock_of_solves(monkeypatch)
    aggregate(case, "outer", "lindistflow")
    flex = aggregate(case, "two_stage", "lindistflow", time_limit_s=len(calls) + 1)
    assert_stopped_early(flex, "time")


def test_two_stage_out_of_effort_is_still_a_bound(monkeypatch):
    tune(monkeypatch, sequence_effort=1)
    assert_stopped_early(aggregate(build(SEARCHED), "two_stage", "lindistflow"), "effort")


def test_an_offer_says_so_whenever_the_time_runs_out(monkeypatch):
    net, profiles = fa.examples.feeder33()
    calls = clock_of_solves(monkeypatch)
    tune(monkeypatch, improving_share_of_time=1.0)
    fa.offer(net, profiles, block="4h")
    for solves in range(1, len(calls)):
        flex = fa.offer(net, profiles, block="4h", time_limit_s=solves)
        assert "time_limit_s" in flex.notes[-1]
