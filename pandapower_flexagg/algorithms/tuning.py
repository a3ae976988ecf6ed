"""Every threshold of the algorithms, with its reason.

Efforts are counted in entries of the programs' matrices, not in seconds, so that results do not
depend on the machine. A million entries take about five seconds.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..formulation.problem import Problem


@dataclass(frozen=True)
class Tuning:
    # --- Large cases: controls, or with losses storages, times periods. A solve then takes seconds.
    large_controls: int = 3_000
    large_states: int = 1_200

    # --- Cutting planes
    # Per MW by which a cut is broken. Objectives are scaled to about 1, and to 1,000 at the most.
    slack_price: float = 1e4
    # Spent on a better optimum, before the rest goes into confirming one.
    effort: float = 300_000
    overhead: int = 10_000  # building any program costs as much as this many entries
    # Past the effort, iterations go on while they change the value by this share: cuts are missing.
    unsettled: float = 0.03
    most_overtime: int = 4  # such iterations; free reactive power can swing for ever
    most_effort: float = 3_000_000  # beyond it, broken limits alone earn no such iteration
    stalled: float = 1e-7  # signs can flip for ever among equally good solutions
    least_iterations: int = 2  # whatever the effort: the first solve lacks many cuts
    most_iterations: int = 60  # linear models have finitely many cuts, and rarely need 20
    most_confirmations: int = 10  # Newton's method needs 2 to 4, and more where there is no room
    # Proximal weights, per MW at a distance of a control's range. The first is about the curvature
    # of the losses; ten times that saves large cases a solve.
    # The second is small against the slack price, but outweighs the objective.
    reactive_damping: float = 0.05
    confirming_pull: float = 10.0
    # Shares of the controls' ranges around the known feasible course, where confirming failed.
    trust_radii: tuple[float, ...] = (0.3, 0.03, 0.0)
    improving_share_of_time: float = 0.4  # of `time_limit_s`; confirming needs the rest
    most_binaries: int = 48  # HiGHS closes these within its 500 nodes
    # Of a period: how far the storages' first guesses of signs are set apart. Left to few
    # iterations, like storages would otherwise all discharge at once, for a third of the width.
    stagger: float = 0.0
    most_sign_proofs: int = 5
    least_sign_saving: float = 1e-4  # of the storages' turnover; less is not worth more solves
    leeway: float = 2.0  # import tolerances by which the edges may cross, or miss the baseline

    # --- Start. Per MW: the final charge gives way first, as a mere wish; then the grid, near 1.
    final_price: float = 0.5
    energy_price: float = 200.0
    need_price: float = 200.0  # of a vehicle or a heat pump
    unmet_need_price: float = 0.02  # in its place, to explain a failure by the needs
    baseline_price: float = 2e3
    voltage_range: float = 0.02  # pu that weigh as much as a whole rating

    # --- Separation
    # Broken limits times controls. Beyond it only the worst of each neighbourhood gets a cut.
    thinning_from: float = 10_000
    most_parallel: float = 0.95  # nor do two at a greater cosine, like the houses of one street
    # Each edge gets a tangent of its own if a common one wastes this share of a limit's window.
    wasted_window: float = 0.05
    # Whether every device is optimised for its effect on the losses. Otherwise devices other than
    # storages go to their limits wherever no grid limit binds, which removes most variables.
    weigh_losses: bool = True

    # --- Decomposition. Coarse solves make a medium-voltage day ten times as fast.
    # Sparse cuts and groups each save 40 to 50 % where they apply. Huge grids need the margins.
    decompose_from: float = 1_500_000  # storages times cuts squared: a factorisation's work
    # Duality gaps: of the first coarse solve, of later ones, and with fixed energies.
    gaps: tuple[float, ...] = (3e-2, 2e-3, 1e-4)
    fine_gap: float = 1e-6  # for schedules, and before anything is refused
    fixes_energies: bool = True  # while confirming
    always_feasible: bool = False  # so that a coarse solve's verdict of infeasible is a stall
    ease: float = 100.0  # see `lp.program.Matrices`
    least_sensitivity: float = 0.1  # of a cut's largest; coarse solves leave out smaller ones
    most_dense_entries: int = 3_000_000  # beyond it, confirming leaves them out too
    most_variables: int = 100_000  # of independent periods in one solve; PIQP stalls on far more
    most_point_variables: int = 50_000  # the same for single points: batches then halve the time
    groups_from: tuple[int, int] = (157, 15_000)  # storages, and storages times periods
    group_size: int = 25  # storages; smaller groups lose width, larger ones time
    fewest_groups: int = 3  # two take as long as the whole
    first_release: int = 4  # periods around a failure, within which storages can make up for it
    # Room that cuts keep while improving, so that fixed energies can still serve the true flows:
    # a share of a rating, pu of a voltage, and a share of the span at the lower edge.
    margins: tuple[float, float, float] = (1e-3, 2e-5, 5e-4)
    margin_price: float = 33.0  # per MW given up: above the objective, far below the slack price

    # --- Schedules and offers. Pulls are prices per MW at a distance of a control's range.
    tie_pull: float = 1e-3  # least squares decides only among all but equal amounts of energy
    # Toward the last iterate, once a limit was broken by its whole size. Without it, hundreds of
    # cars rush from one cable to the next, and their day ends up a tenth dearer.
    fleet_pull: float = 0.0
    cap_price: float = 0.02  # per MW that an sgen may give beyond its forecast; a move costs 1
    tie_price: float = 1e-5  # per MW off the plan, where the dearest price is 1
    # With losses this is about their curvature, which the first cut of the lower edge lacks.
    baseline_pull: float = 1e-2
    solver_noise: float = 3e-6  # of a control's size: an interior point stays this far from a kink
    close_enough: float = 1e-3  # of an offer's value; ten times that where a solve takes a second
    idle_iterations: int = 2  # before them, an edge may lack reserve only as its devices are fixed
    lasting_share: float = 0.2  # of the horizon: about how fast an offer may empty a storage

    # --- Searches
    most_searched_states: int = 1_000  # storages times periods
    most_searched_reactive: int = 50  # times periods; with losses, each corner needs many cuts
    most_corner_rounds: int = 12
    fixed_at_once: int = 2  # storages per branching: a level is one program, so wide ones are cheap
    added_at_once: int = 3  # failing corners per period and edge; more are mostly redundant
    most_corner_nodes: int = 400  # per period and edge: every corner of eight forced storages
    most_corner_entries: int = 60_000  # corners times controls in one program
    most_listed_storages: int = 6  # their 64 corners are cheaper to list than to give up on
    most_subproblem_iterations: int = 20
    sequence_effort: int = 1_000_000  # variables in all subproblems; a tenth with losses
    most_directions: tuple[int, int] = (12, 40_000)  # of the upper bound, and entries for them

    # --- Dispatch
    miss_price: float = 1e4  # per MW of setpoint or limit, where the dearest device costs 1
    # Price per MW at a distance of the whole span: far below a miss, yet within the solver's sight.
    schedule_pull: float = 30.0
    # Per MW that an offer's dispatch moves against the request: more than any cost can save.
    counter_price: float = 10.0
    correcting_pull: float = 3e3
    # Where the promise is void, per MW: the grid comes first, then the storages' needs, then the
    # setpoint, then the boxes.
    void_need_price: float = 1e3
    void_miss_price: float = 30.0
    void_box_price: float = 3.0
    most_for_simplex: int = 8_000  # variables; only a look-ahead has more
    most_tap_rounds: int = 4  # of dispatching and letting the controllers settle, which can cycle
    most_tap_steps: int = 3  # away from where they settle, among the positions tried after that
    most_cost_iterations: int = 8
    cost_effort: int = 80_000  # about five power flows
    most_corrections: int = 8
    settled_step: float = 1e-4  # of the span or a limit: correcting this changes no cost
    watched_excess: float = 0.01  # a limit this near gets a constraint
    allowance: float = 2.0  # times the tolerance within which the band was confirmed
    most_miss: float = 10.0  # import tolerances: 10 W on small grids, never more than 100 W

    # --- Cost curves
    most_priced_alone: int = 60  # slices per direction in all periods; a real dispatch takes 20 ms
    price_pulls: tuple[float, ...] = (1e-4, 1e-4, 1e-2, 0.3, 3.0, 10.0)  # growing, to come to rest
    least_priced: float = 1e-4  # of the span: a dispatch's own miss would price a narrower side
    price_noise: float = 2e-3  # a price that falls by less is raised, not joined to the last
    price_margin: float = 2e-3  # of the cost: a real dispatch stops this short of the optimum

    # --- PQ areas. Distances are in the plane in which the area is about round and 1 across.
    area_directions: int = 24  # to begin with; every long side then gets one more, twice
    side_points: int = 40  # around the outline, in search of dents
    most_area_controls: int = 150  # beyond it, half as many of both
    area_pulls: tuple[float, ...] = (*[1e-3] * 4, 0.03, 0.3, 3.0, *[10.0] * 4)
    loss_curvature: float = 0.12  # per MW at a distance of a control's range
    least_side: float = 2e-3  # a tenth of it joins two corners, and ten times it is a long side
    area_detail: float = 1e-4  # shallower dents and corners are smoothed out
    area_margin: float = 4e-4  # inside the outline, so that the dispatch has room to converge


DEFAULT = Tuning()


def tuning_for(problem: Problem, *, guaranteed: bool) -> Tuning:
    """Large cases give up a little width for speed, unless their value must be an upper bound."""
    periods = problem.case.periods
    linear = problem.network.linear
    large = periods * problem.controls.count > DEFAULT.large_controls or (
        periods * problem.storage.count > DEFAULT.large_states and not linear
    )
    return replace(
        DEFAULT,
        weigh_losses=not (linear or (large and (guaranteed or not problem.network.convex))),
        thinning_from=np.inf if linear and not large else DEFAULT.thinning_from,
        stagger=0.99 * large,
        reactive_damping=DEFAULT.reactive_damping * (10 if large and guaranteed else 1),
        most_binaries=0 if large else DEFAULT.most_binaries,
        decompose_from=DEFAULT.decompose_from if large and guaranteed else np.inf,
    )


def tuning_for_schedule(problem: Problem, *, priced: bool) -> Tuning:
    """A coarse solve would leave every device a little off its plan."""
    tuning = tuning_for(problem, guaranteed=True)
    return replace(
        tuning,
        weigh_losses=True,
        reactive_damping=DEFAULT.reactive_damping * priced,
        gaps=(DEFAULT.fine_gap,) * 3,
        always_feasible=True,
        margins=(0.0,) * 3,
        # With its energies fixed, a vehicle could not make up for a limit at all.
        fleet_pull=0.3 * (problem.case.storages.needy.any() and np.isfinite(tuning.decompose_from)),
        fixes_energies=not problem.case.storages.needy.any(),
    )


def tuning_for_area(problem: Problem) -> Tuning:
    """Halving the points halves the time, and costs less than 1 % of the area."""
    if problem.controls.count <= DEFAULT.most_area_controls:
        return DEFAULT
    return replace(
        DEFAULT, area_directions=DEFAULT.area_directions // 2, side_points=DEFAULT.side_points // 2
    )


def tuning_for_offer(problem: Problem) -> Tuning:
    """With its lines and tangents fixed, an offer often needs just one solve."""
    tuning = tuning_for(problem, guaranteed=True)
    return replace(
        tuning,
        weigh_losses=False,
        reactive_damping=0.0,
        baseline_pull=tuning.tie_pull if problem.network.linear else tuning.baseline_pull,
        close_enough=tuning.close_enough * (1 if np.isinf(tuning.decompose_from) else 10),
        effort=tuning.effort / (1 if np.isinf(tuning.decompose_from) else 3),
        least_iterations=1,
        most_effort=tuning.effort * 3,
        gaps=(3e-3,) * 3,
        ease=1e4,
        always_feasible=True,
        margins=(*tuning.margins[:2], 0.0),
    )
