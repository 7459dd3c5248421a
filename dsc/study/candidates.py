"""Merging the designs that subruns propose."""

import hashlib
import json
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dsc.arrays import Floats

_EQUAL = 1e-9  # rounding only: a design a little smaller than another can be infeasible where that one is not


@dataclass(frozen=True, eq=False)
class Proposal:
    subrun: str | None  # None for an incumbent that its subrun went on to beat
    design: Floats
    policy: dict[str, Any]
    rule: dict[str, Any] | None = None
    name: str | None = None  # of a given design, which is merged with no other


@dataclass(frozen=True, eq=False)
class Candidate:
    design: Floats
    policy: dict[str, Any]
    rule: dict[str, Any] | None = None
    subruns: list[str] = field(default_factory=list)
    name: str | None = None

    @property
    def key(self) -> str:
        text = json.dumps([self.policy, self.rule, *filter(None, [self.name])], sort_keys=True)
        return hashlib.sha256(text.encode() + self.design.astype("<f8").tobytes()).hexdigest()[:32]


def merge(proposals: list[Proposal], units: Floats | float = 1.0) -> list[Candidate]:
    """Equal designs under one policy and rule become one candidate, in the order proposed."""
    candidates: list[Candidate] = []
    by_policy: dict[str, list[int]] = {}
    designs = np.empty((len(proposals), len(proposals[0].design) if proposals else 0))
    near_zero = _EQUAL * np.minimum(units, 1)
    for proposal in proposals:
        rivals = by_policy.setdefault(json.dumps([proposal.policy, proposal.rule, proposal.name], sort_keys=True), [])
        equal = np.isclose(designs[rivals], proposal.design, rtol=_EQUAL, atol=near_zero).all(axis=1)
        if not equal.any():
            rivals.append(len(candidates))
            designs[len(candidates)] = proposal.design
            candidates.append(Candidate(proposal.design, proposal.policy, proposal.rule, name=proposal.name))
        if proposal.subrun is not None:
            candidates[rivals[int(equal.argmax()) if equal.any() else -1]].subruns.append(proposal.subrun)
    return candidates
