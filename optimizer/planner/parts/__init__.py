"""One part for each kind of asset. A new kind is a new file here, and a line in `build_parts`."""

from optimizer.planner.parts.battery import BatteryPart
from optimizer.planner.parts.commitment import CommitmentPart
from optimizer.planner.parts.genset import GensetPart
from optimizer.planner.parts.load import LoadPart
from optimizer.planner.parts.pv import PvPart
from optimizer.planner.problem import Part, Problem


def build_parts(problem: Problem) -> list[Part]:
    """In the order of review: the battery is judged last, on what the others have planned."""
    system = problem.system
    gensets, battery = [GensetPart(problem, genset) for genset in system.genset], BatteryPart(problem, system.storage)
    usable = [part for part in gensets if part.genset in problem.gensets]
    return [
        *(LoadPart(problem, load) for load in system.load),
        *(PvPart(problem, pv) for pv in system.pv),
        *gensets,
        *([CommitmentPart(problem, usable, battery)] if any(part.genset.needs_commitment for part in usable) else []),
        battery,
    ]
