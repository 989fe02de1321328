"""The figures of four papers, regenerated and set beside the published values.

Each paper has a module, named for its first author, with a TITLE, its SETTINGS and a function `run`. Start with
checks.py, which says how a value is judged.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from nanoatlas.execution.runner import running
from nanoatlas.networks.outcome import Outcome
from nanoatlas.networks.papers import arvin, chadderdon, voges, yang
from nanoatlas.networks.papers.checks import remarks_on
from nanoatlas.networks.settings import known_name, resolve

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
    """Regenerate a paper's figures on synthetic networks, and set the values beside the paper's own.

    At its full size, a paper takes up to about 20 minutes of CPU.

    Args:
        name: "spatial", "motor-cortex", "co-evolving" or "ring".
        settings: Sizes that are smaller than the paper's, such as `{"graphs": 1}`. docs/networks.md lists them.
        seed: The same seed gives the same outcome, wherever it runs.
        workers: Run on so many local dask processes, instead of threads.
        scheduler: Run on the dask cluster at this address.
        progress: Whether to show progress bars.

    Returns:
        The paper's tables and plots. The table "checks" has a row for each value, with its target, the source of that
        target and a verdict: "agrees", "differs", or "agrees post hoc" if it agrees only under a method that was
        chosen afterwards. `summary` counts the verdicts.

    Raises:
        UsageError: The paper or a setting is unknown, or a value is out of range.

    Examples:
        >>> from nanoatlas import networks
        >>> outcome = networks.reproduce("co-evolving", {"nodes": 50, "steps": 300, "firings": 1000})
        >>> list(outcome.tables["checks"].columns)
        ['quantity', 'source', 'target', 'measured', 'accepted', 'verdict']
    """
    paper = PAPERS[known_name(PAPERS, name, "paper")]
    values = resolve(paper.SETTINGS, settings or {})
    keywords = {key.replace("-", "_"): value for key, value in values.items()}
    with running(workers, scheduler, progress) as runner:
        outcome = paper.run(runner, seed, **keywords)
    checks = outcome.tables["checks"]
    is_full_size = values == resolve(paper.SETTINGS, {})
    return replace(
        outcome,
        summary={"full_size": is_full_size, **checks["verdict"].value_counts().to_dict()},
        title=f"{paper.TITLE}, on synthetic networks",
        settings=values | {"seed": seed},
        main="checks",
        remarks=outcome.remarks + remarks_on(checks),
    )
