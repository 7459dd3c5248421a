"""The workers' side of a coupled goal: each scenario minimises a priced sum of the measures' forms."""

import copy
import threading
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from dsc.arrays import Floats, Ints
from dsc.execution.budget import Budget
from dsc.model.program import Affine, Linear
from dsc.solvers.kernel.duals import Batch, solve_with
from dsc.solvers.kernel.recourse import Recourse
from dsc.solvers.kernel.two_stage import SecondStage

_cache = threading.local()


@dataclass(frozen=True, eq=False)
class Priceable:
    stage: SecondStage
    forms: list[Linear]


@dataclass(frozen=True, eq=False)
class Priced:
    batch: Batch
    values: Floats  # form by scenario
    plans: sparse.csr_array | None  # scenario by column


def solve_priced(
    model: Priceable, design: Floats, prices: Floats, keep: bool, scenarios: Ints, bases: Ints | None, budget: Budget
) -> Priced:
    """The plans themselves come back only if they are to be kept."""
    stage, plans = model.stage, list[Floats]()
    batch = solve_with(_warm_solver(model, prices), design, scenarios, bases, budget, check=True, kept=plans)
    columns = np.hstack([np.tile(design, (len(plans), 1)), np.reshape(plans, (len(plans), len(stage.integer)))])
    values = np.array([form.value(columns, stage.features[scenarios[: len(plans)]]) for form in model.forms])
    return Priced(batch, values, sparse.csr_array(columns) if keep else None)


def _warm_solver(model: Priceable, prices: Floats) -> Recourse:
    if getattr(_cache, "model", None) is not model or not np.array_equal(_cache.prices, prices):
        stage = copy.copy(model.stage)
        later = np.arange(-len(stage.integer), 0)
        parts = [form.coefficients[later] for form in model.forms]
        slope = sum((part.slope * price for part, price in zip(parts, prices, strict=True)), parts[0].slope * 0)
        stage.cost = Affine(prices @ [part.base for part in parts], slope)
        _cache.model, _cache.prices, _cache.recourse = model, prices, Recourse(stage, relax=True)
        _cache.recourse.highs.set(simplex_strategy=0)  # new prices leave a basis fit for the primal simplex
    return _cache.recourse
