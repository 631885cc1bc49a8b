"""Stochastic dual dynamic programming on a policy graph, which may have cycles (Aaslid, Paper IV, section II-A).

A node is a stage and the noises that it may meet. Its future is the expected cost of the nodes that follow, as a
function of the state that it leaves. Where their probabilities add up to less than one, the rest is the discount.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

import numpy as np

from optimizer.arrays import Floats
from optimizer.values.cuts import Cuts, height
from optimizer.values.stage import Solution, Stage


class Noise(NamedTuple):
    probability: float
    values: Floats


@dataclass(eq=False)
class Node:
    """`children` are solved next. The future of a node in `shortcuts` is taken over, with no stage between."""

    stage: Stage | None = None  # a root has none
    noises: Sequence[Noise] = ()
    children: dict["Node", float] = field(default_factory=dict)
    shortcuts: dict["Node", float] = field(default_factory=dict)


@dataclass(frozen=True)
class Graph:
    """The first node is the root."""

    nodes: Sequence[Node]
    start: Floats  # the state at the root
    box: Floats  # the lowest and the highest state, between which training explores
    floor: float  # no future costs less


class Bounds(NamedTuple):
    """On the least expected cost from the root. The upper one is a sample's estimate of what the cuts' policy costs."""

    lower: float
    upper: float


class Move(NamedTuple):
    """Where a walk goes next, and by which of that node's noises; by none, if it takes a shortcut."""

    node: Node
    noise: int | None


class Moves(NamedTuple):
    moves: list[Move]
    probabilities: Floats
    cumulative: Floats


Visit = tuple[Node, Floats]  # a node, and the state that it leaves
Solutions = dict[Node, list[Solution]]  # by child and noise


class Sddp:
    """The same graph and calls give the same cuts."""

    def __init__(self, graph: Graph, exploration: float = 0.0) -> None:
        """`exploration` is how often a forward pass jumps to a random state, for cuts where the policy seldom goes."""
        self._graph, self._exploration, self._root = graph, exploration, graph.nodes[0]
        self._random = np.random.default_rng(0)
        self.futures = {
            node: Cuts(len(graph.start), graph.floor if node.children or node.shortcuts else 0.0)
            for node in graph.nodes
        }
        self._siblings: dict[frozenset[Node], list[Node]] = {}
        for node in graph.nodes:
            self._siblings.setdefault(frozenset(node.children), []).append(node)
            if node.stage:
                node.stage.add_cut(self.futures[node].planes[0])
        self._moves = {node: _moves(node) for node in graph.nodes}
        self._forward = self._wander()

    def iterate(self, length: int) -> None:
        """A forward pass of `length` nodes from where the last one ended, and the backward pass over it."""
        for node, state in reversed([(self._root, self._graph.start), *islice(self._forward, length)]):
            solutions = self._solve_children(node, state)
            # Nodes with the same children weigh the same solutions, so one round of solves gives each a cut.
            for sibling in self._siblings[frozenset(node.children)] if node.children else [node]:
                plane = self._expectation(sibling, state, solutions)
                if self.futures[sibling].add(plane, state) and sibling.stage:
                    sibling.stage.add_cut(plane)
        for node, future in self.futures.items():
            kept = future.prune()
            if node.stage:
                node.stage.keep_cuts(kept)

    def bounds(self, length: int) -> Bounds:
        """From `length` nodes of walks that follow the cuts' policy.

        That policy costs the lower bound plus, summed along a walk, what one more backward step would add at each
        state: the rest of the sum telescopes. So the weather's luck cancels, which would swamp a mean of plain costs.
        """
        node, state, added = self._root, self._graph.start, 0.0
        lower = self.futures[node].value(state)
        for _ in range(length):
            solutions = self._solve_children(node, state)
            added += float(height(self._expectation(node, state, solutions), state)) - self.futures[node].value(state)
            if (move := self._draw(node, self._random.random())) is None:
                node, state = self._root, self._graph.start
            else:
                node, state = move.node, state if move.noise is None else solutions[move.node][move.noise].state
        return Bounds(lower, lower + max(added, 0.0) / length * self._mean_walk_length())

    def _wander(self) -> Iterator[Visit]:
        """A walk that goes on through the discount, and starts again only where the graph ends."""
        node, state = self._root, self._graph.start
        lowest, highest = self._graph.box
        while True:
            thresholds = self._moves[node].cumulative
            if not len(thresholds) or (move := self._draw(node, self._random.random() * thresholds[-1])) is None:
                node, state = self._root, self._graph.start
                continue
            node = move.node
            if self._random.random() < self._exploration:
                state = self._random.uniform(lowest, highest, len(state))
            elif move.noise is not None and node.stage:
                state = node.stage.solve_from(state, node.noises[move.noise].values).state
            yield node, state

    def _draw(self, node: Node, chance: float) -> Move | None:
        moves, _, thresholds = self._moves[node]
        index = int(np.searchsorted(thresholds, chance))
        return moves[index] if index < len(moves) else None

    def _solve_children(self, node: Node, state: Floats) -> Solutions:
        return {
            child: [child.stage.solve_from(state, noise.values) for noise in child.noises]
            for child in node.children
            if child.stage
        }

    def _expectation(self, node: Node, state: Floats, solutions: Solutions) -> Floats:
        """The plane that touches the node's future at `state`, as far as the futures after it are known."""
        moves, probabilities, _ = self._moves[node]
        planes = [
            self.futures[to].tangent(state) if noise is None else solutions[to][noise].plane for to, noise in moves
        ]
        return probabilities @ np.array(planes) if planes else np.zeros(1 + len(state))

    def _mean_walk_length(self) -> float:
        nodes = self._graph.nodes
        onward = [[node.children.get(to, 0.0) + node.shortcuts.get(to, 0.0) for to in nodes] for node in nodes]
        return float(np.linalg.solve(np.eye(len(nodes)) - onward, np.ones(len(nodes)))[0])


def _moves(node: Node) -> Moves:
    chances = {
        Move(child, index): probability * noise.probability
        for child, probability in node.children.items()
        for index, noise in enumerate(child.noises)
    }
    chances |= {Move(other, None): probability for other, probability in node.shortcuts.items()}
    probabilities = np.array(list(chances.values()))
    return Moves(list(chances), probabilities, probabilities.cumsum())
