"""The solver loop. It knows no kind of asset."""

import numpy as np

from optimizer.forecast.outlook import Outlook
from optimizer.plan import Plan, State
from optimizer.planner.parts import build_parts
from optimizer.planner.problem import Draft, Problem
from optimizer.system import System

MAX_ROUNDS = 40


def make_plan(system: System, outlook: Outlook, state: State | None = None) -> Plan:
    """The cheapest plan that reaches the site's risk levels, or else the one that comes nearest."""
    problem = Problem(system, outlook, state or {})
    parts = build_parts(problem)
    drafts = []
    for _ in range(MAX_ROUNDS):
        solution, draft = problem.program.solve(), Draft()
        for part in parts:
            part.review(solution, draft)
        for part in parts:
            part.conclude(draft)
        drafts.append(draft)
        if draft.settled:
            break
    else:
        draft = min(drafts, key=lambda draft: (draft.shortfall, draft.cost))

    for name in ("curtailed_kw", "cooling_kw", "shed_kw"):
        draft.add(name, np.zeros(problem.steps))
    return Plan(
        start=outlook.start,
        step=system.planning.step,
        cost=float(draft.cost),
        series={name: (values.round(6) + 0.0).tolist() for name, values in draft.series.items()},
        bands=draft.bands,
        probability=draft.probability,
        missed=draft.missed,
    )
