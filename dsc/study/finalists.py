"""[validation] and [[sensitivity]] as further searches, which start once the short list is known."""

from dataclasses import replace
from pathlib import Path

from dsc.errors import InputError
from dsc.model.process import Unlisted
from dsc.model.source import Source
from dsc.reports.assessment import assess
from dsc.search import sensitivity
from dsc.search.fixed import same_shape
from dsc.search.validation import Finalist, Validation
from dsc.study.candidates import Candidate
from dsc.study.coordinator import Coordinator, SearchState
from dsc.study.inputs import exact_numbers, policy_key, problem_hash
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


def _finalists(folder: Path, *, with_given: bool) -> list[Finalist]:
    record = read_record(folder)
    candidates = {candidate.id: candidate for candidate in record.candidates}
    names = [*assess(record).shortlist, *(c.id for c in record.candidates if c.given and with_given)]
    return [Finalist(c.id, c.design, c.policy, c.rule) for c in map(candidates.__getitem__, dict.fromkeys(names))]


def _key(finalist: Finalist) -> str:
    return Candidate(finalist.design, dict(finalist.policy), dict(finalist.rule) if finalist.rule else None).key


class Validator:
    def __init__(self, study: Study) -> None:
        """Draws the sample, so that whatever is refused is refused before any solving."""
        self._spec, self._brief, self._number = study.spec.validation, study.brief(), len(study.spec.search) + 1
        if self._spec is None or study.spec.scenarios.file is None:
            self._sample = None if self._spec is None else self._spec.sample(self._brief)
        else:
            self._spec, self._sample = _held_out(study, self._spec)
        self._rows = "" if self._sample is None else problem_hash(self._sample.problem())  # tells samples apart

    def reset(self, store: Store) -> None:
        """An earlier run's findings name designs, and this run may name them anew."""
        store.drop_findings(self._number)
        if self._spec is None:
            store.keep_trials(self._number, "validated", {})

    def run(self, coordinator: Coordinator, store: Store, folder: Path) -> None:
        if self._spec is None or self._sample is None:
            return
        finalists = _finalists(folder, with_given=False)
        trials = [self._spec.trial(self._brief, self._sample, finalist) for finalist in finalists]
        # A label gives the sample's size, and so the sample, but of the design only its name.
        subjects = {
            subrun.label: _key(finalist) + self._rows
            for finalist, subruns in zip(finalists, trials, strict=True)
            for subrun in subruns
        }
        store.keep_trials(self._number, "validated", subjects)
        rounds = self._spec.rounds(self._brief, finalists, trials)
        coordinator.search([SearchState(self._number, "validation", rounds, next(rounds))])


class Sensitivities:
    def __init__(self, study: Study) -> None:
        """Builds the model under each value, so that whatever is refused is refused before any solving."""
        self._study, self._asked, self._number = study, study.spec.sensitivity, len(study.spec.search) + 3
        if self._asked and (isinstance(study.source.problem(), Unlisted) or study.spec.solve.cvar_weight):
            raise InputError("[[sensitivity]] runs fixed designs, so it needs a listed tree and no nested risk.")
        options = [each.option for each in self._asked]
        for each in self._asked:
            if options.count(each.option) > 1:
                raise InputError(f"[[sensitivity]] has {each.option} twice. List all its values in one.")
            for value in each.values:
                same_shape(study.brief(), {each.option: value})

    def reset(self, store: Store) -> None:
        store.drop_findings(self._number)
        if not self._asked:
            store.keep_trials(self._number, "sensitivities", {})

    def run(self, coordinator: Coordinator, store: Store, folder: Path) -> None:
        if not self._asked:
            return
        brief, finalists = self._study.brief(), _finalists(folder, with_given=True)
        worlds, keys = sensitivity.worlds(brief, self._asked, finalists), {f.id: _key(f) for f in finalists}
        subjects = {}
        for world in worlds:
            # No hash of the run's inputs covers the model under these options.
            numbers = subjects[world.best.label] = exact_numbers(self._study, policy_key(world.best.policy))
            subjects |= {subrun.label: keys[name] + numbers for name, own in world.trials.items() for subrun in own}
        store.keep_trials(self._number, "sensitivities", subjects)
        rounds = sensitivity.rounds(brief, worlds)
        coordinator.search([SearchState(self._number, "sensitivity", rounds, next(rounds))])
