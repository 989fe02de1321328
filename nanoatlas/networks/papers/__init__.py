"""The figures of four papers, regenerated and set beside the published values."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from nanoatlas.execution.runner import running
from nanoatlas.networks.outcome import Outcome
from nanoatlas.networks.papers import arvin, chadderdon, voges, yang
from nanoatlas.networks.settings import look_up, resolve

PAPERS = {"spatial": voges, "motor-cortex": chadderdon, "co-evolving": yang, "ring": arvin}


def reproduce(
    name: str,
    settings: Mapping[str, Any] | None = None,
    *,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Outcome:
    """Regenerate a paper's figures, at its own size unless `settings` say otherwise."""
    paper = look_up(PAPERS, name, "paper")
    values = resolve(paper.SETTINGS, settings or {})
    with running(workers, scheduler, progress) as runner:
        outcome = paper.run(runner, seed, **values)
    verdicts = outcome.tables["checks"]["verdict"].value_counts().to_dict()
    summary = {"full_size": values == resolve(paper.SETTINGS, {})} | verdicts
    title = f"{paper.TITLE}, on synthetic networks"
    return replace(outcome, summary=summary, title=title, settings=values | {"seed": seed}, main="checks")
