"""The calls into each solver. Their answers are checked in `solver`, not here."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import clarabel
import highspy
import numpy as np
import piqp
import scipy.sparse as sp

from ..core.arrays import Bools, Floats
from ..core.quiet import ignore_warnings
from .ordering import stored_zeros
from .program import Matrices

_MOST_NODES = 500  # an effort, not a time, so that results do not depend on the machine
_LARGE_VARIABLES = 20_000  # beyond this, PIQP gets looser tolerances and scaled costs
_LARGE_GAP = 1e-6
_ON_REPEATING = 0.3  # of the `most_gap`: what a second solve aims at
_RETRY_SCALING = 30  # times the default objective scaling, for a second attempt after a stall
_CLEARLY_INFEASIBLE = 1e3  # tolerances by which a stalled solve still misses the rows
# By cvxpy's name of a solver: its option for a time limit, and those that make it accurate enough.
_TIME_OPTION = {
    "CLARABEL": "time_limit",
    "HIGHS": "time_limit",
    "GUROBI": "TimeLimit",
    "OSQP": "time_limit",
    "SCS": "time_limit_secs",
}
ACCURACY = {
    "ECOS": {"feastol": 1e-9, "max_iters": 300},
    "HIGHS": {"primal_feasibility_tolerance": 1e-9},
    "OSQP": {"eps_abs": 1e-9, "eps_rel": 1e-9, "max_iter": 100_000},
    "SCS": {"eps_abs": 1e-9, "eps_rel": 1e-9},
}


@dataclass(frozen=True)
class Answer:
    """What a solver returns, before it is checked."""

    status: Literal["solved", "infeasible", "failed"]
    detail: str  # the status in the solver's own words
    values: Floats | None = None
    duals: Floats | None = None
    gap: float = 0.0  # as in `Solution`


def with_piqp(problem: Matrices, seconds: float) -> Answer:
    """An interior-point method that keeps bounds out of its linear systems; it has no clock."""
    for attempt in _piqp_attempts(problem):
        answer = attempt()
        is_doubtful = answer.status == "infeasible" and problem.is_feasible
        if answer.status != "failed" and not is_doubtful:
            break
    return answer


def _piqp_attempts(problem: Matrices) -> list[Callable[[], Answer]]:
    """The settings to try in turn. A stall rarely recurs at another scale of the costs."""
    if not _is_large(problem):
        # On a razor-thin feasible set it can overshoot a tight tolerance, and then stall.
        tight = partial(_piqp, problem, residual=1e-8, gap=1e-8, iterations=60)
        loose = partial(_piqp, problem, residual=3e-7, gap=3e-7, iterations=100)
        return [tight, loose, partial(loose, scaled=False)]
    # PIQP's own scaling divides the costs by the slack's price, and a fine solve then stalls.
    # Without it, it more often calls a feasible program infeasible.
    scaled = not 0 < problem.gap <= _LARGE_GAP
    large = partial(_piqp, residual=5e-7, gap=_LARGE_GAP, iterations=100, scaled=scaled)
    attempts = [partial(large, problem)]
    if problem.gap:
        other_scaling = Matrices.objective_scaling
        if problem.objective_scaling == other_scaling:
            other_scaling *= _RETRY_SCALING
        attempts.append(partial(large, replace(problem, objective_scaling=other_scaling)))
    return [*attempts, partial(large, problem, scaled=not scaled)]


def _is_large(problem: Matrices) -> bool:
    return len(problem.cost) > _LARGE_VARIABLES or problem.gap > 0


def _piqp(
    problem: Matrices, *, residual: float, gap: float, iterations: int, scaled: bool = True
) -> Answer:
    """One solve, to this `residual` of the rows and this duality `gap`."""
    solver = piqp.SparseSolver()
    equal = problem.equal
    settings = solver.settings
    settings.max_iter = iterations
    settings.preconditioner_scale_cost = scaled
    settings.eps_abs = residual
    settings.eps_rel = 1e-11
    settings.eps_duality_gap_abs = gap
    settings.eps_duality_gap_rel = max(problem.gap, gap)
    # One tolerance serves rows and costs; smaller costs help it where it stalls.
    weight = 1 / problem.objective_scaling if _is_large(problem) else 1.0
    has_equations = equal.any()
    solver.setup(
        P=_hessian(problem) * weight,
        c=problem.cost * weight,
        A=sp.csc_matrix(problem.rows[equal]) if has_equations else None,
        b=problem.bound[equal] if has_equations else None,
        G=sp.csc_matrix(problem.rows[~equal] if has_equations else problem.rows),
        h_l=None,
        h_u=problem.bound[~equal],
        x_l=problem.lower,
        x_u=problem.upper,
    )
    status = solver.solve()
    if status != piqp.PIQP_SOLVED:
        # It calls a program infeasible whose rows it has met, when scaled costs inflate the duals.
        # And it often stalls on an infeasible program instead of saying so.
        rows_missed_by = solver.result.info.primal_res
        infeasible = status == piqp.PIQP_PRIMAL_INFEASIBLE and rows_missed_by >= residual
        infeasible |= rows_missed_by > _CLEARLY_INFEASIBLE * residual and problem.gap > 0
        return Answer("infeasible" if infeasible else "failed", status.name)
    answer = _piqp_answer(solver, equal, weight)
    # PIQP measures its gap against 1, or against terms that may be huge and cancel.
    value = abs(solver.result.info.primal_obj + weight * problem.constant)
    allowed = max(problem.most_gap * value, gap) if problem.most_gap else np.inf
    if solver.result.info.duality_gap > allowed:
        settings.eps_duality_gap_abs = allowed * _ON_REPEATING
        settings.eps_duality_gap_rel = 0.0
        if solver.solve() == piqp.PIQP_SOLVED:
            return _piqp_answer(solver, equal, weight)
    return answer


def _piqp_answer(solver: piqp.SparseSolver, equal: Bools, weight: float) -> Answer:
    duals = np.zeros(len(equal))
    duals[equal] = solver.result.y
    duals[~equal] = solver.result.z_u
    return Answer("solved", "PIQP_SOLVED", values=np.array(solver.result.x), duals=duals / weight)


def with_clarabel(problem: Matrices, seconds: float) -> Answer:
    """A conic interior-point method. It takes the equations first, and bounds only as rows."""
    order = np.argsort(~problem.equal, kind="stable")
    eye = sp.eye_array(len(problem.cost), format="csr")
    has_lower = np.isfinite(problem.lower)
    has_upper = np.isfinite(problem.upper)
    rows = sp.csc_matrix(sp.vstack([problem.rows[order], -eye[has_lower], eye[has_upper]]))
    bound = np.r_[problem.bound[order], -problem.lower[has_lower], problem.upper[has_upper]]
    equalities = int(problem.equal.sum())
    cones = [clarabel.ZeroConeT(equalities), clarabel.NonnegativeConeT(len(bound) - equalities)]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.time_limit = seconds
    settings.tol_feas = 1e-9
    settings.tol_gap_abs = settings.tol_gap_rel = 1e-10
    settings.reduced_tol_gap_abs = settings.reduced_tol_gap_rel = 1e-6
    settings.max_threads = 1
    if problem.algorithm == "supernodal":
        settings.direct_solve_method = "faer"
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-8
    quadratic = _hessian(problem)
    result = clarabel.DefaultSolver(quadratic, problem.cost, rows, bound, cones, settings).solve()
    status = str(result.status)
    if status not in ("Solved", "AlmostSolved"):
        return Answer("infeasible" if "PrimalInfeasible" in status else "failed", status)
    duals = np.zeros(len(order))
    duals[order] = result.z[: len(order)]
    return Answer("solved", status, values=np.array(result.x), duals=duals)


def with_highs(problem: Matrices, seconds: float) -> Answer:
    """Simplex, and branch and bound; for linear objectives only."""
    model = highspy.HighsLp()
    rows = problem.rows.tocsc()
    model.num_row_, model.num_col_ = rows.shape
    model.col_cost_ = problem.cost
    model.col_lower_ = problem.lower
    model.col_upper_ = problem.upper
    model.row_lower_ = np.where(problem.equal, problem.bound, -np.inf)
    model.row_upper_ = problem.bound
    matrix = model.a_matrix_
    matrix.start_ = rows.indptr
    matrix.index_ = rows.indices
    matrix.value_ = rows.data
    if problem.integer.any():
        model.integrality_ = [highspy.HighsVarType(int(flag)) for flag in problem.integer]
    solver = highspy.Highs()
    options = {
        "output_flag": False,
        "time_limit": seconds,
        "primal_feasibility_tolerance": 1e-9,
        "mip_feasibility_tolerance": 1e-8,
        "mip_rel_gap": 1e-6,
        "mip_max_nodes": _MOST_NODES,
        # These sub-searches cost seconds on programs that branching closes at once.
        "mip_heuristic_run_rins": False,
        "mip_heuristic_run_rens": False,
        "mip_heuristic_run_root_reduced_cost": False,
        "mip_allow_restart": False,
    }
    for name, value in options.items():
        solver.setOptionValue(name, value)
    solver.passModel(model)
    solver.run()
    status = solver.getModelStatus()
    solution = solver.getSolution()
    values = np.array(solution.col_value) if solution.value_valid else None
    if status == highspy.HighsModelStatus.kOptimal:
        return Answer("solved", status.name, values=values, duals=-np.array(solution.row_dual))
    if status == highspy.HighsModelStatus.kSolutionLimit and values is not None:
        info = solver.getInfo()
        # Never 0, which would claim that the optimum is proven.
        gap = max(info.objective_function_value - info.mip_dual_bound, np.finfo(float).tiny)
        return Answer("solved", status.name, values=values, gap=gap)
    infeasible = status == highspy.HighsModelStatus.kInfeasible
    return Answer("infeasible" if infeasible else "failed", status.name)


def with_cvxpy(name: str, problem: Matrices, seconds: float) -> Answer:
    """Any solver that cvxpy knows, and any concave reward."""
    import cvxpy as cp  # slow to import, and most calls never need it

    x = cp.Variable(len(problem.cost))
    equal = problem.equal
    has_lower = np.flatnonzero(np.isfinite(problem.lower))
    has_upper = np.flatnonzero(np.isfinite(problem.upper))
    constraints = []
    if not equal.all():
        constraints.append(problem.rows[~equal] @ x <= problem.bound[~equal])
    if equal.any():
        constraints.append(problem.rows[equal] @ x == problem.bound[equal])
    if len(has_lower):
        constraints.append(x[has_lower] >= problem.lower[has_lower])
    if len(has_upper):
        constraints.append(x[has_upper] <= problem.upper[has_upper])
    objective = problem.cost @ x
    curved = np.flatnonzero(problem.quadratic)
    if len(curved):
        objective += problem.quadratic[curved] @ cp.square(x[curved]) / 2
    if problem.reward is not None:
        objective -= problem.reward(x)
    options: dict[str, float] = dict(ACCURACY.get(name, {}))
    if name in _TIME_OPTION and np.isfinite(seconds):
        options[_TIME_OPTION[name]] = seconds
    model = cp.Problem(cp.Minimize(objective), constraints)
    try:
        with ignore_warnings("Solution may be inaccurate"):  # the caller checks the constraints
            model.solve(solver=name, **options)
    except cp.SolverError as error:
        return Answer("failed", str(error).split(". Try")[0])
    if model.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        return Answer("solved", model.status, x.value)
    infeasible = model.status in (
        cp.INFEASIBLE,
        cp.INFEASIBLE_INACCURATE,
        "infeasible_or_unbounded",
    )
    return Answer("infeasible" if infeasible else "failed", model.status)


def _hessian(problem: Matrices) -> sp.csc_matrix:
    """The objective's diagonal matrix, with the stored zeros that steer the factorisation."""
    curved = np.flatnonzero(problem.quadratic)
    zero_rows, zero_columns = stored_zeros(problem)
    values = np.concatenate([problem.quadratic[curved], np.zeros(len(zero_rows))])
    rows = np.concatenate([curved, zero_rows])
    columns = np.concatenate([curved, zero_columns])
    count = len(problem.cost)
    return sp.csc_matrix((values, (rows, columns)), shape=(count, count))
