"""[validation] as one more search, which starts once the short list is known."""

from dataclasses import replace
from pathlib import Path

from dsc.errors import InputError
from dsc.model.source import Source
from dsc.reports.assessment import assess
from dsc.search.validation import Finalist, Validation
from dsc.study.candidates import Candidate
from dsc.study.coordinator import Coordinator, SearchState
from dsc.study.inputs import problem_hash
from dsc.study.reading import read_record
from dsc.study.store import Store
from dsc.study.target import Study


def _held_out(study: Study, spec: Validation) -> tuple[Validation, Source]:
    """The scenarios that a table has beyond the study's count, and the validation with their number."""
    sample = spec.sample(replace(study.brief(), resampled=lambda seed, count: study.held_out(seed, count).source))
    size = sample.problem().size
    if size < spec.scenarios and "scenarios" in spec.model_fields_set:
        raise InputError(
            f"[validation] asks for {spec.scenarios:,} scenarios, but the table has only {size:,} after the study's "
            "own. Ask for no more, or leave `scenarios` out."
        )
    return spec.model_copy(update={"scenarios": size}), sample


class Validator:
    def __init__(self, study: Study) -> None:
        """Draws the sample, so that whatever is refused is refused before any solving."""
        self._spec, self._brief, self._number = study.spec.validation, study.brief(), len(study.spec.search) + 1
        self._rows = ""  # what tells one held-out sample from another of its size
        if self._spec is None or study.spec.scenarios.file is None:
            self._sample = None if self._spec is None else self._spec.sample(self._brief)
        else:
            self._spec, self._sample = _held_out(study, self._spec)
            self._rows = problem_hash(self._sample.problem())

    def reset(self, store: Store) -> None:
        """An earlier run's findings name designs, and this run may name them anew."""
        store.drop_findings(self._number)
        if self._spec is None:
            store.keep_validation(self._number, {})

    def run(self, coordinator: Coordinator, store: Store, folder: Path) -> None:
        if self._spec is None or self._sample is None:
            return
        record = read_record(folder)
        candidates = {candidate.id: candidate for candidate in record.candidates}
        listed = [candidates[name] for name in assess(record).shortlist]
        finalists = [Finalist(c.id, c.design, c.policy, c.rule) for c in listed]
        trials = [self._spec.trial(self._brief, self._sample, finalist) for finalist in finalists]
        # A label gives the sample's size, and so the sample, but of the design only its name.
        subjects = {
            subrun.label: Candidate(c.design, c.policy, c.rule).key + self._rows
            for c, subruns in zip(listed, trials, strict=True)
            for subrun in subruns
        }
        store.keep_validation(self._number, subjects)
        rounds = self._spec.rounds(self._brief, finalists, trials)
        coordinator.search([SearchState(self._number, "validation", rounds, next(rounds))])
