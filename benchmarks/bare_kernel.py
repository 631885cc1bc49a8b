"""The least that any kernel must do: roll the model once for each ray and pass, with no slope and no limit."""

import re
from collections.abc import Callable
from unittest.mock import patch

import numpy as np
from numba import njit

from optimizer.arrays import Singles
from optimizer.chance import kernel
from optimizer.chance.kernel import F32, LANES, Pack, _charge, _sweep, _warm
from optimizer.chance.rays import Rays

compiled = njit(fastmath=kernel.FASTMATH, error_model="numpy", nogil=True)
# Single-precision arithmetic on x86 and on Arm.
VECTOR = re.compile(
    r"\bv?(?:add|sub|mul|div|sqrt|fn?m(?:add|sub)\d+)ps\b|\bf(?:add|sub|mul|div|sqrt|ml[as])\s+v\d+\.4s"
)
SCALAR = re.compile(
    r"\bv?(?:add|sub|mul|div|sqrt|fn?m(?:add|sub)\d+)ss\b|\bf(?:add|sub|mul|div|sqrt|n?m(?:add|sub))\s+s\d"
)


@compiled
def roll_blocks(pack: Pack, start: Singles, inputs: Singles, blocks: Singles, thermal: bool, sweeps: int) -> float:
    """Its lanes are laid out as the kernel's, so that it gets vector instructions too."""
    total, state = 0.0, np.empty(4 * LANES, F32)
    for sweep in range(sweeps):
        block, radius = blocks[sweep % len(blocks)], F32(sweep % 3)
        for row in range(3):
            state[row * LANES : (row + 1) * LANES] = start[row]
        for t in range(len(inputs)):
            bus, cooling, ambient, rays = inputs[t, 0], inputs[t, 1], inputs[t, 2], block[t]
            for lane in range(LANES):
                stored, heat, _, _, _ = _charge(pack, state[lane], bus + rays[lane] + radius * rays[LANES + lane])
                state[lane] += pack.step_h * stored
                state[3 * LANES + lane] = heat
            for lane in range(LANES * thermal):
                air = ambient + rays[2 * LANES + lane] + radius * rays[3 * LANES + lane]
                cell, enclosure, heat = state[LANES + lane], state[2 * LANES + lane], state[3 * LANES + lane]
                state[LANES + lane], state[2 * LANES + lane] = _warm(pack, cell, enclosure, heat, cooling, air)
        total += state.sum()
    return total


def lay_out(rays: Rays) -> Singles:
    """[block, step, row and lane]. The kernel does this as it goes, and the bare loop is spared it."""
    sources, steps, _, _ = rays.errors.shape
    lanes = rays.errors.reshape(sources, steps, 2, rays.blocks, LANES)
    return np.ascontiguousarray(lanes.transpose(3, 1, 0, 2, 4)).reshape(rays.blocks, steps, -1)


def count_sweeps(estimate: Callable[[], object]) -> int:
    """How often the kernel rolls a block, found by running its outer loop in Python."""
    with (
        patch.object(kernel, "integrate", kernel.integrate.py_func),
        patch.object(kernel, "_sweep", wraps=_sweep) as sweep,
    ):
        estimate()
    return sweep.call_count


def count_instructions() -> tuple[int, int]:
    """Vector and scalar arithmetic in the kernel's sweep. It is compiled anew, since cached code shows no assembly."""
    sweep, signature = compiled(_sweep.py_func), _sweep.signatures[0]
    sweep.compile(signature)
    assembly = sweep.inspect_asm(signature)
    return len(VECTOR.findall(assembly)), len(SCALAR.findall(assembly))
