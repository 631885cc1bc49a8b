import pytest

from optimizer.commitment import dynamic, milp
from optimizer.planner.parts import commitment


@pytest.fixture(params=["dynamic program", "mixed-integer program"])
def either_method(request, monkeypatch):
    """Runs a test with each way of committing gensets."""
    if request.param == "mixed-integer program":
        monkeypatch.setattr(dynamic, "fits", lambda task: False)
        monkeypatch.setattr(commitment, "commit_exactly", lambda task, _: milp.commit_exactly(task, 120, gap=1e-7))
