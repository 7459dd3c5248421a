"""The design that a question is about, with the problem and the rule that it runs under."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any

from dsc.arrays import Floats
from dsc.errors import InputError, listed, suggest
from dsc.model.inputs import Inputs
from dsc.model.problem import Problem
from dsc.model.process import Unlisted
from dsc.reports.assessment import assess
from dsc.reports.record import CandidateRecord, RunRecord
from dsc.scenarios.sets import MOST_SCENARIOS
from dsc.study import inputs, policies
from dsc.study.database import FILE_NAME, connect, read_meta
from dsc.study.design_file import design_for
from dsc.study.file import StudyFile, validated
from dsc.study.live import FRAME
from dsc.study.policy_file import followed, read_policy
from dsc.study.reading import read_record
from dsc.study.target import Study, Target, open_study

_UNDER_THE_STUDYS_GOAL = ("solve", "ef", "lshaped", "ph", "sweep", "given", "operative")


@dataclass(frozen=True, eq=False)
class Subject:
    study: Study
    problem: Problem
    design: Floats
    rule: Mapping[str, Any] | None = None
    policy: Mapping[str, Any] = field(default_factory=dict)
    name: str | None = None  # in a run
    stored: CandidateRecord | None = None  # if its outcomes there are those of this problem
    own_goal: bool = False  # whether a search has given it a goal other than the study's

    @property
    def inputs(self) -> Inputs:
        return self.study.source.inputs(self.policy)


def _is_run(target: Any, design: Any) -> bool:
    """A folder that holds both a study and its run counts as the study, if a design is given."""
    if not isinstance(target, str | PathLike) or not (Path(target) / FILE_NAME).is_file():
        return False
    return design is None or hasattr(target, "shortlist") or not (Path(target) / "study.toml").is_file()


def subject_of(
    target: Any,
    design: Any,
    candidate: str | None,
    *,
    study: Target | Study | None,
    held_out: bool = False,
    **changes: Any,
) -> Subject:
    """`target` is a study or a run. `changes` are as for `open_study`."""
    changes = {name: value for name, value in changes.items() if value is not None and (name != "options" or value)}
    if not _is_run(target, design):
        if study is not None or design is None:
            raise InputError("Give a study and a --design, or a run folder and perhaps a --candidate.")
        return _of_design(_changed(target, changes, held_out), design, candidate, changes)
    folder, record = Path(target), getattr(target, "_record", None) or read_record(Path(target))
    ids = {each.id: each for each in record.candidates}
    if isinstance(design, str) and (design in ids or not Path(design).suffix):
        design, candidate = None, design
    chosen = None if design is not None else chosen_candidate(record, candidate)
    opened = reopened(folder, study or getattr(target, "_study", None), {} if chosen is None else chosen.policy)
    opened = _changed(opened, changes, held_out) if changes or held_out else opened
    if chosen is None:
        return _of_design(opened, design, candidate, changes)
    policy = {name: value for name, value in chosen.policy.items() if name not in changes.get("options", {})}
    searches = {s.search for s in record.subruns if s.candidate == chosen.id and s.role != "mean-value"}
    if (saved := folder / policies.FOLDER / f"{chosen.id}.npz").is_file() and not chosen.given:
        subject = _of_design(opened, saved, None, changes, policy)
    else:
        own_goal = not searches & set(_UNDER_THE_STUDYS_GOAL)
        subject = Subject(opened, opened.source.problem(policy), chosen.design, chosen.rule, policy, own_goal=own_goal)
    return replace(subject, name=chosen.id, stored=None if changes or held_out else chosen)


def _changed(target: Target | Study, changes: Mapping[str, Any], held_out: bool) -> Study:
    study = open_study(target, **changes)
    if held_out and study.spec.scenarios.file is None:
        raise InputError("Only a table has held-out scenarios. For fresh draws, give another --seed.")
    return study.held_out(study.spec.scenarios.seed, MOST_SCENARIOS) if held_out else study


def chosen_candidate(record: RunRecord, candidate: str | None) -> CandidateRecord:
    ids = {each.id: each for each in record.candidates}
    if candidate is None and not (candidate := next(iter(assess(record).shortlist), None)):
        raise InputError(f"The run has no short list. Name a design with --candidate: {listed(ids) or 'it has none'}.")
    if candidate not in ids:
        raise InputError(f"The run has no candidate {candidate!r}. {suggest(candidate, ids)}")
    return ids[candidate]


def _of_design(
    study: Study,
    design: Any,
    candidate: str | None,
    changes: Mapping[str, Any],
    options: Mapping[str, Any] | None = None,
) -> Subject:
    policy = read_policy(Path(design), candidate) if isinstance(design, str | PathLike) else None
    if policy is not None:
        study = study.along_paths(changes.get("scenarios")) if "scenario_file" in changes else study
        chain = study.spec.scenarios.markov is not None and "scenario_file" not in changes
        return Subject(
            study,
            *followed(study.source.problem(options), policy, str(design), chain=chain),
            options or {},
            own_goal=True,
        )
    if isinstance(problem := study.source.problem(), Unlisted):
        raise InputError(
            "The tree is not listed, so a design alone does not say how to run it. Give a policy as the design: "
            "policies/d1.npz of a run folder, or the --checkpoint of a solve."
        )
    return Subject(study, problem, design_for(problem.program, design, candidate))


def reopened(folder: Path, given: Target | Study | None, policy: Mapping[str, Any]) -> Study:
    """A run's study as it was run, if it still has the same numbers under this policy.

    `given` says where its files are now, or holds its Python objects.
    """
    with connect(folder) as db:
        meta = read_meta(db)
    if isinstance(given, Study):
        study = replace(given)
    else:
        spec = validated(StudyFile, meta["study"], str(folder))
        if given is None:
            study = Study(spec, meta["name"], _home(folder, meta, spec))
        else:
            now = open_study(given)
            study = Study(
                spec.model_copy(update={"model": spec.model.model_copy(update={"source": now.spec.model.source})}),
                meta["name"],
                now.folder,
                now.live,
            )
    key = inputs.policy_key(policy)
    if meta.get("numbers", {}).get(key) != inputs.exact_numbers(study, key):
        present = inputs.fingerprint(study, {}, [])
        if differing := [n for n, known in present.items() if n != inputs.SEARCHES and meta["inputs"].get(n) != known]:
            raise InputError(
                f"The study has changed since the run in {folder}: {listed(differing)}. Undo that, or ask about the "
                "study itself with --design."
            )
    return study


def _home(folder: Path, meta: dict[str, Any], spec: StudyFile) -> Path:
    source = spec.model.source
    if source.startswith("<") or FRAME in spec.scenarios.tables or spec.scenarios.sampler == "sampler":
        raise InputError(f"The run in {folder} was given Python objects. Pass the same study as study=.")
    homes = [folder.resolve() / home for home in meta.get("homes", [])] + [Path.cwd(), folder.resolve().parent]
    for home in homes:
        if (home / source).exists() or (home / f"{source}.py").exists():
            return home.resolve()
    if all(map(str.isidentifier, source.split("."))) and not source.endswith(".py"):
        return homes[0].resolve()
    raise InputError(f"The model of the run in {folder}, {source}, was not found. Give its study file with --study.")
