"""From the solution of an offer's program to its `Flexibility`."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..algorithms.master import Outcome
from ..algorithms.tolerances import MOST_MISS
from ..core.arrays import Floats
from ..core.inputs import Inputs
from ..core.notes import Kind, Subject
from ..diagnostics.bottlenecks import edge_points
from ..diagnostics.no_reserve import no_reserve_notes
from ..diagnostics.offer_limits import offer_limits
from ..diagnostics.top_bottleneck import top_bottleneck
from ..formulation.problem import Problem, Terms
from ..formulation.rebound import rebound_at
from ..formulation.reserve import Reserve
from ..methods import offer
from ..methods.reserve_plan import Offered
from ..results.flexibility import Flexibility
from ..results.promise import Offer, Promise
from .feasible import recovery_note
from .tables import band_table, soc_range


@dataclass(frozen=True, kw_only=True)
class Draft:
    """All of an offer but its reserve."""

    problem: Problem
    terms: Terms
    network_name: str
    inputs: Inputs
    details: Offer
    follows_schedule: bool
    was_searched: bool = True  # whether any reserve was looked for

    def finished(self, outcome: Outcome[Offered], notes: list[str]) -> Flexibility:
        problem = self.problem
        case = problem.case
        product = self.details.product
        reserve = Reserve(product, problem)
        reserves, shares = reserve.deliverable(outcome.edges)
        plan = outcome.result.plan.with_tap_shares(shares)
        baseline = plan.baseline_after(problem, [])
        down, up = product.sold(reserves, reserve.noise)
        edges = np.array([baseline - down, baseline + up])
        band = band_table(case, edges, baseline).assign(up_mw=up, down_mw=down)
        if product.windows is not None:
            rebound = rebound_at(outcome.edges, problem, product)
            plan = replace(plan, windows=product.windows, rebound=rebound)
            band = band.assign(rebound_up_mw=rebound[1], rebound_down_mw=rebound[0])
        outcome = replace(outcome, edges=edges)
        limits = offer_limits(problem, product, outcome, plan.rebound)
        bottleneck = top_bottleneck(problem, outcome.prices, limits) if self.was_searched else ""
        promise = Promise(
            edges=outcome.edges.copy(),
            points=edge_points(problem, outcome),
            weights=reserve.weights,
            terms=self.terms,
            follows_schedule=self.follows_schedule,
            plan=plan,
            offer=replace(self.details, bottleneck=bottleneck),
            notes=outcome.notes,
        )
        notes = [*notes, *self._notes(outcome, baseline)]
        if self.was_searched and all(note.kind is not Kind.NO_RESERVE for note in outcome.notes):
            notes += no_reserve_notes(band, limits, product)
        return Flexibility(
            band=band,
            value=reserve.value(*outcome.edges),
            soc_range=soc_range(problem, plan),
            guaranteed=True,
            exact=problem.network.linear and not outcome.notes,
            limits=limits,
            notes=tuple(dict.fromkeys(notes)),
            method=offer.method_for(product, case.hours).name,
            network=self.network_name,
            storage_model=self.terms.storage_model,
            objective=reserve.name,
            _inputs=self.inputs,
            _promise=promise,
        )

    def _notes(self, outcome: Outcome[Offered], baseline: Floats) -> list[str]:
        problem = self.problem
        network = problem.network
        # With losses an offer is never called exact, so these go without saying.
        implied = () if network.linear else (Kind.CUT_SHORT, Kind.NOT_CONVEX, Kind.LOCAL)
        notes = [note.text(Subject.OFFER) for note in outcome.notes if note.kind not in implied]
        notes += [*problem.case.notes, *problem.case.caveats]
        if network.note:
            notes.append(network.note)
        notes += recovery_note(problem)
        difference = np.abs(self.details.baseline.setpoints_mw.to_numpy() - baseline).max()
        if difference > MOST_MISS * problem.controls.tolerance:
            notes.append(
                f"The baseline's devices import up to {difference:.3g} MW more or less here than "
                "its setpoints_mw say, as it was made with another network model or forecast. Go "
                "by p_base_mw."
            )
        product = self.details.product
        if not product.is_open.any():
            notes.append("No window lies within these periods, so there is no reserve.")
        budget = product.budget(problem.case.hours)
        if budget is not None and ((budget.periods > 0) & (budget.periods < 1)).any():
            notes.append(
                "The activation budget is shorter than one period, so no request can reach the "
                "edge."
            )
        return notes
