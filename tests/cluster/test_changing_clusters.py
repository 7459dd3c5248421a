"""Clusters that grow, shrink and lag. Their workers are threads of this process, so that a test can slow them down."""

import copy
import json
import re
import threading
import time
import warnings
from importlib.metadata import entry_points

import dask
import pytest
from click.testing import CliRunner
from commands import ROOT, capacity_study, edit, threaded
from distributed import Client, get_worker
from rigging import best_profit, wait_until

import dsc
from dsc.execution.budget import Budget
from dsc.execution.clusters import open_executor
from dsc.execution.executor import WorkerLost, run_all
from dsc.solvers.kernel import duals
from dsc.study import tasks

DEMANDS = [10 + 30 * (number * 0.618 % 1) for number in range(200)]


def study_of(folder, prices):
    study = capacity_study(folder)
    study.with_name("demand.csv").write_text("scenario,demand\n" + "".join(f"s{d!r},{d!r}\n" for d in DEMANDS))
    search = f'type = "sweep"\noption = "price"\nvalues = {prices}\n\n[solve]\nmethod = "lshaped"'
    edit(study, 'type = "saa"', search)
    return study


def front(run):
    return [point["objective"] for point in json.loads((run.folder / "summary.json").read_text())["front"]]


def worker_name():
    try:
        return get_worker().name
    except ValueError:
        return None


@pytest.fixture
def before_batches(monkeypatch):
    """Sets what is called with a batch's size as part of its solve, and returns the workers that have solved one."""

    def install(call):
        names, solve = set(), duals.bunched

        def watched(recourse, design, scenarios, budget):
            names.add(worker_name())
            call(len(scenarios))
            return solve(recourse, design, scenarios, budget)

        monkeypatch.setattr(duals, "bunched", watched)
        monkeypatch.setattr("dsc.solvers.methods.lshaped.pace._BUNCHED_SHARE", 2)
        return names

    return install


def test_an_adaptive_cluster_grows_for_a_backlog_and_shrinks(tmp_path, monkeypatch):
    prices, sizes, solve = [1.5 + step / 10 for step in range(24)], [], tasks._solve_leg
    settings = copy.deepcopy(dask.config.get("distributed.adaptive"))

    def slow(*arguments):
        sizes.append(len(cluster.scheduler.workers))
        time.sleep(1.5 * (max(sizes) < 8))
        return solve(*arguments)

    monkeypatch.setattr(tasks, "_solve_leg", slow)
    study = capacity_study(tmp_path)
    edit(study, 'type = "saa"', f'type = "sweep"\noption = "price"\nvalues = {prices}')
    with threaded(0) as cluster:
        cluster.adapt(minimum=0, maximum=8, interval="200ms")
        run = dsc.run(study, tmp_path / "out", scheduler=cluster)
        wait_until(lambda: not cluster.scheduler.workers and not cluster.scheduler.tasks, "the cluster to shrink")
    assert max(sizes) == 8
    assert front(run) == pytest.approx([best_profit(price) for price in prices])
    assert dask.config.get("distributed.adaptive") == settings


def test_an_adaptive_cluster_grows_for_one_solve_and_shrinks(tmp_path, before_batches):
    def slow(size):
        sizes.append(len(cluster.scheduler.workers))
        if size > 10 and max(sizes) > 1:  # the solve must not end before the workers that it asked for have come
            wait_until(lambda: sizes.append(len(cluster.scheduler.workers)) or max(sizes) == 8, "8 workers", 60)
        time.sleep(size * 0.04 * (max(sizes) < 8 or len(names - {None}) < 2))

    sizes, names = [], before_batches(slow)
    with threaded(0) as cluster, Client(cluster, set_as_default=False) as client:
        cluster.adapt(minimum=0, maximum=8, interval="200ms")
        solved = dsc.solve(study_of(tmp_path, [3.0]), scheduler=client)
        wait_until(lambda: not cluster.scheduler.workers and not cluster.scheduler.tasks, "the cluster to shrink")
    assert len(names - {None}) > 1
    assert max(sizes) == 8
    assert solved.objective == pytest.approx(best_profit(3, DEMANDS))


@pytest.mark.parametrize("prices", [[3.0], [2.0, 3.0]])
def test_a_studys_solves_take_up_workers_that_come_late(tmp_path, before_batches, prices):
    def arrive(size):
        threading.Thread(target=cluster.scale, args=(4,)).start()  # or the workers would inherit this task's context
        wait_until(lambda: len(cluster.scheduler.workers) == 4, "the workers")
        time.sleep(size * 0.02 * (len(names - {None}) <= len(prices)))

    names = before_batches(arrive)
    with threaded(1) as cluster:
        run = dsc.run(study_of(tmp_path, prices), tmp_path / "out", scheduler=cluster)
    assert len(names - {None}) > len(prices)
    assert front(run) == pytest.approx([best_profit(price, DEMANDS) for price in prices])


def leave():
    worker = get_worker()
    worker.loop.add_callback(worker.close, executor_wait=False)


@pytest.mark.parametrize("fate", ["hangs", "leaves"])
def test_a_solve_ends_without_a_worker_that_never_answers(tmp_path, before_batches, fate):
    over, stuck = threading.Event(), []

    def trouble(size):
        if worker_name() is not None and not stuck:
            stuck.append(worker_name())
            if fate == "leaves":
                leave()
            over.wait()
        time.sleep(size * 0.002)

    before_batches(trouble)
    with threaded(3) as cluster:
        try:
            solved = dsc.solve(study_of(tmp_path, [3.0]), scheduler=cluster, time_limit=120)
        finally:
            over.set()
    assert len(stuck) == 1
    assert (solved.status, solved.objective) == ("optimal", pytest.approx(best_profit(3, DEMANDS)))


def name_after_a_wait(_shared):
    time.sleep(3 if worker_name() == 0 else 0.05)
    return worker_name()


def test_a_worker_that_was_overtaken_gets_no_more_of_a_pass(monkeypatch):
    monkeypatch.setattr("dsc.execution.dask_passes._BENCH_FACTOR", 1000)
    with threaded(3) as cluster, open_executor(None, cluster) as executor:
        shared, sent = executor.share("data"), []
        executor.send_ahead(shared)
        wait_until(lambda: all(worker.has_what for worker in cluster.scheduler.workers.values()), "the copies")
        submit = executor.submit_to
        executor.submit_to = lambda address, *call: sent.append(address) or submit(address, *call)
        names = [name for _ in range(6) for name in run_all(executor, name_after_a_wait, shared, [()] * 3)]
        assert 0 not in names
        assert sent.count(cluster.workers[0].address) == 1


RELEASE = threading.Event()


def name_unless_hung(_shared, hung):
    if worker_name() in hung:
        RELEASE.wait()
    return worker_name()


def test_a_task_finds_the_one_worker_that_answers(monkeypatch):
    monkeypatch.setattr("dsc.execution.dask_passes._COPY_SECONDS", 0.1)
    monkeypatch.setattr("dsc.execution.dask_passes._UNKNOWN_SECONDS", 0.0)
    RELEASE.clear()
    with threaded(4) as cluster, open_executor(None, cluster) as executor:
        *hung, sound = sorted(cluster.workers, key=lambda name: cluster.workers[name].address)
        try:
            # The later values are shared while Dask takes the hung workers for idle.
            for value in range(4):
                shared = executor.share(value)
                if not value:
                    executor.send_ahead(shared)
                assert run_all(executor, name_unless_hung, shared, [(hung,)], Budget(120).check) == [sound]
        finally:
            RELEASE.set()


def test_a_time_limit_starts_with_the_first_worker(tmp_path, monkeypatch):
    solve, present = tasks._solve_leg, []
    monkeypatch.setattr(tasks, "_solve_leg", lambda *call: present.append(len(cluster.workers)) or solve(*call))
    with threaded(0) as cluster:
        cluster.adapt(minimum=0, maximum=1, interval="200ms")
        dsc.run(study_of(tmp_path, [3.0]), tmp_path / "out", scheduler=cluster)
    assert present == [1]


def take_down(_shared):
    leave()
    time.sleep(0.5)


def test_a_task_that_takes_down_every_worker_is_given_up():
    with threaded(5) as cluster, open_executor(None, cluster) as executor, pytest.raises(WorkerLost):
        run_all(executor, take_down, executor.share("data"), [()], Budget(120).check)


STARTED, ENDED = threading.Event(), threading.Event()


def spend(_shared, budget):
    STARTED.set()
    while budget.remaining:
        time.sleep(0.01)
    ENDED.set()


def test_a_cancelled_batch_stops(scheduler):
    with open_executor(None, scheduler) as executor:
        future = executor.submit(spend, None, Budget(300))
        assert STARTED.wait(60)
        future.cancel()
        assert ENDED.wait(60)


def test_a_large_checkpoint_travels_without_a_warning(scheduler):
    with open_executor(None, scheduler) as executor, warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always")
        assert executor.submit(len, bytes(12_000_000)).result(60) == 12_000_000
    assert not [each for each in warned if "large graph" in str(each.message)]


def test_what_is_no_scheduler_is_refused(tmp_path):
    with pytest.raises(dsc.InputError, match=r"a Dask cluster or a .*Client, not int"):
        dsc.solve(capacity_study(tmp_path), scheduler=8786)


def test_the_commands_that_the_docs_give_a_gateway_exist():
    commands = re.findall(r"c\.ClusterConfig\.(\w+)_cmd = (.*)", (ROOT / "docs/dask.md").read_text())
    assert [role for role, _ in commands] == ["scheduler", "worker"]
    dask_commands = entry_points(group="dask_cli")
    for _, text in commands:
        program, *words = json.loads(text)
        assert program == "dask"
        assert "--preload" in CliRunner().invoke(dask_commands[words[0]].load(), ["--help"]).output
