"""A goal's measures as functions of the design and the scenarios' budgets, in numbers and as the master's rows."""

import numpy as np
from scipy import sparse

from dsc.arrays import Floats, Ints
from dsc.solvers.goals.goal import Goal
from dsc.solvers.methods.lshaped.coupled.budgets import Budgeted
from dsc.solvers.methods.lshaped.master import ESTIMATE_RANGE, Master


class Measures:
    def __init__(self, model: Budgeted, goal: Goal) -> None:
        problem, first = model.problem, model.problem.program.stage == 0
        self._model, self._goal, self._chances = model, goal, problem.probabilities
        self.active = np.flatnonzero([measure.active for measure in goal.measures])
        self.mark = np.array(repr([measure.terms for measure in goal.measures]))  # equal where a state can be shared
        self._slopes = [form.coefficients[first].at(problem.features) for form in model.forms]
        self._constants = np.array([form.constant.at(problem.features)[:, 0] for form in model.forms])
        # Measure by loss: what the measure gains if the loss rises by one in every scenario.
        self.shares = np.array(
            [[sum(t.weight for t in m.terms if t.loss == loss) for loss in model.losses] for m in goal.measures]
        )

    def losses(self, design: Floats, budgets: Floats) -> Floats:
        """Loss by scenario, if all budgets are spent."""
        losses = self._constants + [slopes @ design for slopes in self._slopes]
        losses[self._model.budgeted] += (budgets * self._model.units).T
        return losses

    def values(self, losses: Floats) -> Floats:
        """Of all the goal's measures, active or not."""
        place = self._model.losses.index
        return np.array(
            [
                sum(t.value({t.loss.outcome: t.loss.sign * losses[place(t.loss)]}, self._chances) for t in m.terms)
                for m in self._goal.measures
            ]
        )

    def link(self, master: Master, sizes: Floats) -> tuple[Ints, sparse.csr_array]:
        """Adds the budgets' columns, and priced rows that hold each estimate above its measure. `sizes` are by loss.

        Returns those columns, scenario by budget, and the rows, of which the measures' own come first.
        """
        model, chances, count = self._model, self._chances, len(self._chances)
        scales, free = 2.0 ** np.round(np.log2(sizes / ESTIMATE_RANGE)), np.full(count, np.inf)
        budgets = {
            int(loss): master.add_columns(-free, free, scales[loss] / unit)
            for loss, unit in zip(model.budgeted, model.units, strict=True)
        }
        terms = [(row, t) for row, place in enumerate(self.active) for t in self._goal.measures[place].terms]
        added = {}
        for place, (_, term) in enumerate(terms):
            if term.measure != "mean":
                scale = scales[model.losses.index(term.loss)]
                ends = np.full(2, term.parameter) if term.measure == "downside" else np.array([-np.inf, np.inf])
                threshold = master.add_columns(ends[:1], ends[1:], scale)
                room = np.zeros(count) if term.measure == "worst" else free
                added[place] = threshold, master.add_columns(np.zeros(count), room, scale)

        def picked(columns: Ints) -> sparse.csr_array:
            places = (np.arange(count), np.broadcast_to(columns, count))
            return sparse.csr_array((np.ones(count), places), shape=(count, master.width))

        totals, limits = np.zeros((len(self.active), master.width)), np.zeros(len(self.active))
        totals[np.arange(len(totals)), master.estimates] = -1
        tails, sides, possible = [], [], np.flatnonzero(chances)
        for place, (row, term) in enumerate(terms):
            loss = model.losses.index(term.loss)
            spent = sparse.csr_array(self._slopes[loss])
            spent.resize((count, master.width))
            if loss in budgets:
                spent = spent + picked(budgets[loss]) * model.units[list(budgets).index(loss)]
            if term.measure == "mean":
                totals[row] += term.weight * (chances @ spent)
                limits[row] -= term.weight * (chances @ self._constants[loss])
                continue
            threshold, excess = added[place]
            tails.append((spent - picked(threshold) - picked(excess))[possible])
            sides.append(-self._constants[loss][possible])
            totals[row, threshold] += term.weight * (term.measure != "downside")
            totals[row, excess] += term.weight * chances / (term.parameter if term.measure == "cvar" else 1)
        rows = sparse.vstack([sparse.csr_array(totals), *tails], format="csr")
        master.add_priced_rows(rows, np.concatenate([limits, *sides]))
        return np.array(list(budgets.values()), dtype=np.int64).reshape(-1, count).T, rows
