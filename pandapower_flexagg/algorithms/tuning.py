"""The thresholds by which the algorithms trade time against value, each with its reason.

None of them decides whether a result is safe. Efforts are counted in entries of the programs'
matrices, not in seconds, so that results do not depend on the machine. A million entries take about
five seconds. A proximal weight is a price per MW at a distance of a control's range.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..formulation.problem import Problem

FINE_GAP = 1e-6  # the duality gap of a solve that counts as exact


@dataclass(frozen=True)
class Tuning:
    """The defaults are for a small band. The functions below adapt them to a problem."""

    # --- Large cases: controls, or with losses storages, times periods. A solve then takes seconds.
    large_controls: int = 3_000
    large_states: int = 1_200

    # --- The loop over the horizon
    # Per MW by which a cut is broken. Objectives are scaled to about 1, and to 1,000 at the most.
    slack_price: float = 1e4
    effort: float = 300_000  # spent on a better optimum, before the rest goes into confirming one
    overhead: int = 10_000  # building any program costs as much as this many entries
    # Past the effort, iterations go on while they change the value by this share: cuts are missing.
    unsettled: float = 0.03
    most_extra_iterations: int = 4  # of those; free reactive power can swing for ever
    most_effort: float = 3_000_000  # beyond it, broken limits alone earn no such iteration
    stalled: float = 1e-7  # signs can flip for ever among equally good solutions
    close_enough: float = 1e-3  # of an offer's value
    least_iterations: int = 2  # whatever the effort: the first solve lacks many cuts
    most_iterations: int = 60  # linear models have finitely many cuts, and rarely need 20
    most_confirmations: int = 10  # Newton's method needs 2 to 4, and more where there is no room
    reactive_damping: float = 0.05  # a proximal weight of about the curvature of the losses
    confirming_weight: float = 10.0  # small against the slack price, but outweighs the objective
    # Toward the last iterate, once a limit was broken by its whole size. Without it, hundreds of
    # cars rush from one cable to the next, and their day ends up a tenth dearer.
    fleet_damping: float = 0.0
    # Shares of the controls' ranges around the feasible start, where confirming failed.
    trust_radii: tuple[float, ...] = (0.3, 0.03, 0.0)
    improving_share_of_time: float = 0.4  # of `time_limit_s`; confirming needs the rest

    # --- When lossy storages charge and discharge
    most_binaries: int = 48  # HiGHS closes these within its 500 nodes
    # Of a period: how far the storages' first guesses of signs are set apart. Left to few
    # iterations, like storages would otherwise all discharge at once, for a third of the width.
    stagger: float = 0.0
    most_sign_proofs: int = 5
    least_sign_saving: float = 1e-4  # of the storages' turnover; less is not worth more solves

    # --- Separation
    # Broken limits times controls. Beyond it only the worst of each neighbourhood gets a cut.
    thinning_from: float = 10_000
    most_parallel: float = 0.95  # nor do two at a greater cosine, like the houses of one street
    # Each edge gets a tangent of its own if a common one wastes this share of a limit's window.
    wasted_window: float = 0.05
    # Whether every device is optimised for its effect on the losses. Otherwise devices other than
    # storages go to their limits wherever no grid limit binds, which removes most variables.
    weigh_losses: bool = True
    lasting_share: float = 0.2  # of the horizon: about how fast an offer may empty a storage

    # --- Decomposition. Coarse solves make a medium-voltage day ten times as fast.
    # Sparse cuts and groups each save half of the time where they apply, and pools far more.
    decompose_from: float = 1_500_000  # storages times cuts squared: a factorisation's work
    # Duality gaps: of the first coarse solve, of later ones, and with fixed energies.
    gaps: tuple[float, ...] = (3e-2, 2e-3, 1e-4)
    fixes_energies: bool = True  # while confirming
    always_feasible: bool = False  # so that a coarse solve's verdict of infeasible is a stall
    objective_scaling: float = 100.0  # see `lp.program.Matrices`
    # If set, solves are not coarse until confirming: a rebound's small price would be lost in them.
    improving_scaling: float | None = None
    least_sensitivity: float = 0.1  # of a cut's largest; coarse solves leave out smaller ones
    # Of independent parts in one solve. PIQP stalls on far more, and batches halve the time.
    most_variables: int = 100_000
    groups_from: tuple[int, int] = (157, 15_000)  # storages, and storages times periods
    pooling_loss: float = 5e-3  # of the value, by which pools may fall short before they are split
    fixing_loss: float = 1e-2  # the same for fixed energies, before some are released
    group_size: int = 25  # storages; smaller groups lose width, larger ones time

    # --- The searches of the paper's methods
    most_searched_states: int = 1_000  # storages times periods
    most_searched_reactive: int = 50  # times periods; with losses, each corner needs many cuts
    most_corner_rounds: int = 12
    fixed_at_once: int = 2  # storages per branching: a level is one program, so wide ones are cheap
    added_at_once: int = 3  # failing corners per period and edge; more are mostly redundant
    most_corner_nodes: int = 400  # per period and edge: every corner of eight forced storages
    most_corner_entries: int = 60_000  # corners times controls in one program
    most_listed_storages: int = 6  # their 64 corners are cheaper to list than to give up on
    sequence_effort: int = 1_000_000  # variables in all subproblems; a tenth with losses
    most_directions: tuple[int, int] = (12, 40_000)  # of the upper bound, and entries for them

    # --- The loop for single points
    watched_excess: float = 0.01  # a limit this near gets a cut
    most_point_iterations: int = 8
    cost_effort: int = 80_000  # about five power flows
    settled_step: float = 1e-4  # of the span or a limit: correcting this changes no cost
    most_for_simplex: int = 8_000  # variables; only a look-ahead has more
    most_tap_rounds: int = 4  # of letting the controllers settle, and of other positions to try
    most_priced_alone: int = 60  # slices per direction in all periods; a real dispatch takes 20 ms
    area_directions: int = 24  # in which a PQ area is traced at first
    most_area_controls: int = 150  # beyond it, half as many cost less than 1 % of the area


DEFAULT = Tuning()


def default_tuning() -> Tuning:
    """Read at each call, so that tests can lower the thresholds."""
    return DEFAULT


def tuning_for_band(problem: Problem, *, guaranteed: bool) -> Tuning:
    """Large cases give up a little width for speed, unless their value must be an upper bound."""
    network = problem.network
    periods = problem.case.periods
    many_controls = periods * problem.controls.count > DEFAULT.large_controls
    many_states = periods * problem.storage.count > DEFAULT.large_states and not network.linear
    if not (many_controls or many_states):
        return replace(
            DEFAULT,
            weigh_losses=not network.linear,
            thinning_from=np.inf if network.linear else DEFAULT.thinning_from,
            decompose_from=np.inf,
        )
    large = replace(DEFAULT, stagger=0.99, most_binaries=0)
    if guaranteed:  # more damping saves them a solve
        return replace(large, weigh_losses=False, reactive_damping=10 * DEFAULT.reactive_damping)
    return replace(large, weigh_losses=network.convex and not network.linear, decompose_from=np.inf)


def tuning_for_schedule(problem: Problem, *, priced: bool) -> Tuning:
    """A coarse solve would leave every device a little off its baseline."""
    tuning = tuning_for_band(problem, guaranteed=True)
    has_demands = problem.case.storages.has_demand.any()
    return replace(
        tuning,
        weigh_losses=priced or np.isinf(tuning.decompose_from),
        reactive_damping=DEFAULT.reactive_damping if priced else 0.0,
        gaps=(FINE_GAP,) * 3,
        always_feasible=True,
        fleet_damping=0.3 if has_demands and np.isfinite(tuning.decompose_from) else 0.0,
        fixes_energies=not has_demands,  # a vehicle could then not make up for a limit at all
    )


def tuning_for_offer(problem: Problem) -> Tuning:
    """With its signs and tangents fixed, an offer often needs just one solve."""
    band = tuning_for_band(problem, guaranteed=True)
    tuning = replace(
        band,
        weigh_losses=False,
        reactive_damping=0.0,
        least_iterations=1,
        most_effort=3 * band.effort,
        gaps=(3e-3,) * 3,
        objective_scaling=1e4,
        always_feasible=True,
    )
    if problem.rebound is not None:
        tuning = replace(tuning, improving_scaling=10.0)
    if np.isinf(tuning.decompose_from):
        return tuning
    if problem.rebound is not None and problem.case.storages.has_demand.any():
        # Hundreds of cars trade places throughout the rebound, so only fewer and sparser cuts help.
        tuning = replace(
            tuning,
            fixes_energies=False,
            objective_scaling=1e3,
            most_parallel=0.8,
            least_sensitivity=0.3,
            most_effort=band.effort,
        )
    return replace(tuning, close_enough=10 * band.close_enough, effort=band.effort / 3)


def tuning_for_proposal(problem: Problem) -> Tuning:
    """The baseline of a joint offer, which is made safe afterwards."""
    gaps = (1e-4,) * 3  # an offer's own would leave the baseline between its choices
    tuning = replace(tuning_for_offer(problem), gaps=gaps)
    if np.isinf(tuning.decompose_from):
        return replace(tuning, least_iterations=2)
    # The baseline ties both edges' cuts into one dense block, so each cut and each solve is dear.
    return replace(
        tuning,
        most_extra_iterations=1,
        most_effort=np.inf,
        most_parallel=0.7,
        least_sensitivity=0.4,
    )


def tuning_for_area(problem: Problem) -> Tuning:
    """Halving the points halves the time."""
    if problem.controls.count <= DEFAULT.most_area_controls:
        return DEFAULT
    return replace(DEFAULT, area_directions=DEFAULT.area_directions // 2)
