"""A scenario tree from a table of nodes, each with its parent, its conditional probability and its stage's values."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np

from dsc.arrays import Floats, Ints, Mask
from dsc.errors import InputError, suggest
from dsc.scenarios.headers import Headers
from dsc.scenarios.parameter import Parameter, Timing, first_cells
from dsc.scenarios.sets import checked_probabilities
from dsc.scenarios.spec import HeldOut, ScenarioSpec
from dsc.scenarios.strays import Wanting
from dsc.scenarios.table import Reader
from dsc.scenarios.trees import check_nodes, in_leaf_order
from dsc.tables.spelling import Spellings, fold


def is_node_table(headers: Headers) -> bool:
    return bool(headers.find("node") and headers.find("parent"))


def read_nodes(
    headers: Headers, parameters: Sequence[Parameter], timing: Timing, spec: ScenarioSpec, certain: Collection[str]
) -> tuple[tuple[str, ...], Floats, Ints, dict[str, Floats]]:
    """The leaves' names and probabilities, their nodes, and values (scenario by cell) for each Param in the table."""
    table, tree = headers.table, _Tree(headers, timing.stages)
    if spec.split or isinstance(spec, HeldOut):
        raise InputError(
            f"{table.name} is a tree of nodes, which cannot be split or held out. Give a row for each scenario."
        )
    if spec.count not in (None, tree.paths.shape[1]):
        raise InputError(f"{table.name} is a tree of {tree.paths.shape[1]:,} scenarios. Leave the count out.")
    starts = first_cells(parameters)
    revealed = {p.name: timing.revealed[starts[p.name] : starts[p.name] + p.size] for p in parameters}
    written = {p.name: _as_written(p, revealed[p.name], tree) for p in parameters}
    reader = Reader(headers, [short for short, _ in written.values()], spec, "node", [tree.parent_column])
    lacking = [short for short, _ in written.values() if short not in reader.sources]

    values = {}
    for short, block in reader.values(Wanting(lacking, reader.weight_column is None, certain)).items():
        cells, stages = written[short.name][1], revealed[short.name]
        due = np.zeros((timing.stages, short.size), dtype=bool)
        due[stages, cells] = True
        reader.require_complete(short, due[tree.stage[: len(block)]] & np.isnan(block))
        _refuse_misplaced(reader, tree, short, block, ~due[tree.stage[: len(block)]])
        values[short.name] = block[tree.paths[stages].T, cells]
    names = tuple(tree.names[leaf] for leaf in tree.paths[-1])
    return names, _conditional(reader, tree, spec.rescale)[tree.paths[1:]].prod(axis=0), tree.nodes, values


class _Tree:
    """Nodes are numbered as they first appear. A root without a row of its own comes last."""

    def __init__(self, headers: Headers, stages: int) -> None:
        self.headers = headers
        self.table = table = headers.table
        node_column, self.parent_column = str(headers.find("node")), str(headers.find("parent"))
        parents: dict[str, str] = {}
        self._rows: dict[str, int] = {}
        names = table.coded(node_column)[0]
        check_nodes(len(names), table.name)
        spellings, written = Spellings(names), table.labels(self.parent_column)
        # A root without a row of its own has only the spellings that its children give it.
        others = Spellings(written).groups
        meant = {parent: spellings.find(parent) or others[fold(parent)][0] for parent in set(written)}
        for row, (node, parent) in enumerate(
            zip(table.labels(node_column), map(meant.__getitem__, written), strict=True)
        ):
            if not node:
                raise InputError(f"{table.where(row)}: the node has no name. Name it on every row.")
            self._rows.setdefault(node, row)
            if parents.setdefault(node, parent) != parent:
                raise InputError(f"{table.where(row)}: node {node!r} has a second parent. Give each node its own name.")
        roots = [node for node, parent in parents.items() if not parent] or [
            parent for parent in parents.values() if parent not in parents
        ][:1]
        if len(roots) != 1:
            raise InputError(f"{table.name} has {len(roots)} roots. Leave the parent of exactly one node empty.")
        parents[roots[0]] = roots[0]
        check_nodes(len(parents), table.name)
        self.names = list(parents)
        numbers = {name: number for number, name in enumerate(self.names)}
        for node, parent in parents.items():
            if parent not in numbers:
                raise InputError(f"{self._at(node)} has the unknown parent {parent!r}. {suggest(parent, numbers)}")
        self.root = numbers[roots[0]]
        self.parent = np.array([numbers[parent] for parent in parents.values()])
        self.stage = self._stages(stages)
        self.row_stage = self.stage[[numbers[node] for node in table.labels(node_column)]]
        paths = [np.flatnonzero(self.stage == stages - 1)]
        while len(paths) < stages:
            paths.insert(0, self.parent[paths[0]])
        order, self.nodes = in_leaf_order(np.stack(paths))
        self.paths = np.stack(paths)[:, order]  # stage by scenario, in the table's numbers

    def _stages(self, stages: int) -> Ints:
        stage = np.where(np.arange(len(self.names)) == self.root, 0, -1)
        for level in range(1, stages):
            stage[(stage < 0) & (stage[self.parent] == level - 1)] = level
        for node in np.flatnonzero(stage < 0)[:1]:
            raise InputError(
                f"{self._at(self.names[node])} does not descend from the root within the model's {stages} stages. "
                "Correct its parent, or remove it."
            )
        for node in np.setdiff1d(np.flatnonzero(stage < stages - 1), self.parent[stage > 0])[:1]:
            raise InputError(
                f"{self._at(self.names[node])} has no children, but is in stage {stage[node] + 1} of {stages}. "
                "Continue every path to the last stage."
            )
        return stage

    def _at(self, node: str) -> str:
        return f"{self.table.where(self._rows[node])}: node {node!r}"


def _as_written(parameter: Parameter, stages: Ints, tree: _Tree) -> tuple[Parameter, Ints]:
    """The Param without the index that a node's stage implies, if the table omits it; and each cell's place in it."""
    for position, set_name in enumerate(parameter.index_names):
        pairs = set(zip(stages.tolist(), (key[position] for key in parameter.keys), strict=True))
        period = dict(pairs)
        if len(pairs) == len(period) == len(parameter.members[position]) > 1:
            if _names_period(tree, parameter, position, period) or (set_name and tree.headers.find(set_name)):
                break
            keys = [key[:position] + key[position + 1 :] for key in parameter.keys]
            distinct = tuple(dict.fromkeys(keys))
            index_names = parameter.index_names[:position] + parameter.index_names[position + 1 :]
            short = Parameter(parameter.name, distinct, index_names, np.full(len(distinct), np.nan))
            return short, np.array([short.cells[key] for key in keys])
    return parameter, np.arange(parameter.size)


def _names_period(tree: _Tree, parameter: Parameter, position: int, period: dict[int, object]) -> bool:
    """Whether a header names a cell in full, or a column gives each row's period."""
    table, opening = tree.table, fold(f"{parameter.name}[")
    names = [name for name, _ in tree.headers.meanings()]
    if any(parameter.aliased(name) is not None for name in names):
        return True
    if headers := [name for name in names if "[" in name and fold(name).startswith(opening)]:
        return any(parameter.find(header[header.rindex("[") + 1 : -1]) is not None for header in headers)
    rows = np.flatnonzero(np.isin(tree.row_stage, list(period))).tolist()
    others = set(table.columns) - {
        tree.headers.find(name) for name in ("node", "parent", "probability", parameter.name)
    }
    return any(
        all(parameter.member(position, labels[row]) == period[int(tree.row_stage[row])] for row in rows)
        for labels in map(table.labels, others)
    )


def _refuse_misplaced(reader: Reader, tree: _Tree, parameter: Parameter, block: Floats, foreign: Mask) -> None:
    """A node may repeat its parent's value of an earlier stage's cell, and give no other value outside its stage."""
    inherited = np.vstack([block, np.full(parameter.size, np.nan)])[tree.parent[: len(block)]]
    inherited[tree.stage[: len(block)] == 0] = np.nan
    for node, cell in np.argwhere(foreign & ~np.isnan(block) & (block != inherited))[:1]:
        raise InputError(
            f"{reader.start_of(node)} gives {parameter.cell_name(cell)}, which does not become known in its stage "
            f"({tree.stage[node] + 1}). Leave it empty there."
        )


def _conditional(reader: Reader, tree: _Tree, rescale: bool) -> Floats:
    """Each node's probability given its parent."""
    children = np.flatnonzero(tree.stage > 0)
    weights = np.ones(len(tree.names))
    if reader.weight_column is not None:
        weights[children] = reader.weights(exempt=tree.root)[children]
    totals = np.bincount(tree.parent[children], weights[children], len(weights))
    if reader.weight_column is not None:
        # The worst family speaks for all, so that rounding in a large tree gives one warning.
        worst = tree.parent[children[np.argmax(np.abs(totals[tree.parent[children]] - 1))]]
        if rescale:  # only a total of zero is then at fault
            worst = tree.parent[children[np.argmin(totals[tree.parent[children]])]]
        family = children[tree.parent[children] == worst]
        where = f"{tree.table.name}, among the children of {tree.names[worst]!r}"
        checked_probabilities(weights[family], where, rescale)
    return weights / totals[tree.parent]
