"""What a study's process does: the work of `dsc run`, with its progress and its ending left in files."""

import json
import logging
import os
import traceback
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial

from dsc.analysis.drivers import METHOD
from dsc.api.evaluating import recalled
from dsc.api.inspecting import inspected
from dsc.errors import DscError, InputError
from dsc.execution.clusters import Cluster, prepare_cluster
from dsc.execution.executor import ClusterLost, Executor
from dsc.reports.story import headline
from dsc.service.admission import admit
from dsc.service.folder import Outcome, StudyFolder
from dsc.service.process import Orders, Question
from dsc.service.progress import publishing
from dsc.service.sizes import check_scenarios
from dsc.study import tasks
from dsc.study.progress import Progress, log
from dsc.study.run import prepared, run_study
from dsc.study.subjects import subject_of
from dsc.study.target import Study
from dsc.tables import write_text

_MOST_NUMBERS = 1_000_000  # variables and constraints in one answer, which the server holds in memory


def carry_out(text: bytes, *, only_check: bool) -> None:
    orders = Orders.model_validate_json(text)
    folder = StudyFolder(orders.folder)
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("%(asctime)s %(message)s", "%Y-%m-%d %H:%M:%S"))
    log.handlers, log.propagate = [handler], False
    log.setLevel(logging.INFO)
    os.chdir(StudyFolder(orders.question.folder if orders.question else orders.folder).uploads)  # for an option's path
    try:
        outcome = (
            _answer(orders, orders.question)
            if orders.question
            else _check(orders, folder)
            if only_check
            else _run(orders, folder)
        )
    except ClusterLost as error:
        log.info("%s", error)
        outcome = Outcome(state="no cluster")
    except DscError as error:
        outcome = Outcome(state="failed", message=folder.relative(str(error)))
    except Exception as error:
        traceback.print_exc()
        outcome = Outcome(state="failed", message=folder.relative(f"{type(error).__name__}: {error}"))
    folder.leave_outcome(outcome)


def _opened(orders: Orders, folder: StudyFolder) -> Study:
    study = admit(orders.request, folder.uploads, orders.settings)
    check_scenarios("The study", study.source.problem().size, orders.settings.limits)
    return study


def _check(orders: Orders, folder: StudyFolder) -> Outcome:
    prepared(_opened(orders, folder), folder.run)
    return Outcome(state="done")


def _answer(orders: Orders, question: Question) -> Outcome:
    folder, path = StudyFolder(question.folder), orders.folder / question.file_name
    study = admit(orders.request, folder.uploads, orders.settings)
    subject = subject_of(folder.run, None, question.candidate, study=study)
    if question.kind == "risks":
        found = recalled(subject)
        facts = {"candidate": subject.name, "method": METHOD, "infeasible": found.infeasible, "cause": found.cause}
        write_text(path, json.dumps(facts | found._risks()))
    else:
        inside = inspected(subject, question.scenario, workers=1, most_numbers=_MOST_NUMBERS)
        if question.format == "json":
            write_text(path, json.dumps(inside.as_data(question.show)))
        else:
            inside.write(path, question.show)
    return Outcome(state="done")


def _run(orders: Orders, folder: StudyFolder) -> Outcome:
    settings = orders.settings
    with prepare_cluster(settings.workers, settings.scheduler, tasks.__name__) as cluster, publishing(folder):
        record, assessment = run_study(_opened(orders, folder), folder.run, partial(_awaited, cluster), Progress())
    if record.state == "stopped":
        return Outcome(state="stopped")
    return Outcome(state="done", message=" ".join([headline(record, assessment), *assessment.missing]))


@contextmanager
def _awaited(cluster: Cluster) -> Iterator[Executor]:
    """A scheduler that does not answer is no fault of the study's."""
    with ExitStack() as stack:
        try:
            executor = stack.enter_context(cluster())
        except InputError as error:
            raise ClusterLost(str(error)) from error
        yield executor
