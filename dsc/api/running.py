"""`dsc.run`: the main job."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dsc.execution.clusters import prepare_cluster
from dsc.model.lean_imports import import_scipy

if TYPE_CHECKING:
    from dsc.api.reporting import Run
    from dsc.study.target import ScenarioTable, Target


def run(
    study: Target,
    out: str | Path,
    *,
    fresh: bool = False,
    options: Mapping[str, Any] | None = None,
    scenarios: int | None = None,
    seed: int | None = None,
    scenario_file: ScenarioTable | None = None,
    workers: int | None = None,
    scheduler: Any = None,
) -> Run:
    """Runs a study into the folder `out`, or goes on with the run that is there. With `fresh`, that one is deleted.

    Without `scheduler` (an address, a scheduler file, a Dask cluster or its client), a local Dask cluster is used.
    """
    with prepare_cluster(workers, scheduler, "dsc.study.tasks") as cluster:
        # Imported only now, so that local workers start up meanwhile.
        import_scipy()
        from dsc.api.reporting import Run
        from dsc.search.idle_settings import warn_of_options
        from dsc.study.progress import current_progress
        from dsc.study.run import run_study
        from dsc.study.target import open_study

        opened = open_study(study, options=options, scenarios=scenarios, seed=seed, scenario_file=scenario_file)
        warn_of_options(options or (), opened.spec.search)
        record, assessment = run_study(opened, Path(out), cluster, current_progress(), fresh=fresh)
        return Run(Path(out), record, assessment, replace(opened))  # without its model, which is built on request
