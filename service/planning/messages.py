"""What passes between the service and its worker: pickles over a private pipe, each after its length."""

import pickle
import struct
from dataclasses import dataclass
from datetime import datetime

from optimizer.history import History
from optimizer.plan import Plan

HEADER = struct.Struct(">Q")


@dataclass(frozen=True)
class Request:
    start: datetime
    history: History
    readings: dict[str, float]


@dataclass(frozen=True)
class Solved:
    plan: Plan
    solve_s: float


@dataclass(frozen=True)
class Failed:
    cause: str


def frame(message: object) -> bytes:
    body = pickle.dumps(message)
    return HEADER.pack(len(body)) + body
