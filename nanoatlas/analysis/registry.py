"""The one list of measures. The command, the Python API, the report and the viewer all draw on it."""

from collections.abc import Collection, Iterable
from difflib import get_close_matches

from nanoatlas.analysis.measure import Measure
from nanoatlas.analysis.measures import (
    morphology,
    network,
    network_clustering,
    network_motifs,
    network_paths,
    specimens,
    tissue,
    wiring,
)
from nanoatlas.core.errors import UsageError

_MODULES = (tissue, morphology, wiring, network, network_clustering, network_paths, network_motifs, specimens)
_MOST_SUGGESTIONS = 5

MEASURES = {measure.name: measure for module in _MODULES for measure in module.GROUP.measures}
GROUPS = tuple(dict.fromkeys(measure.group for measure in MEASURES.values()))


def of_groups(groups: Collection[str]) -> dict[str, Measure]:
    """Return the measures that these groups have by default."""
    return {name: measure for name, measure in MEASURES.items() if measure.group in groups and measure.default}


def select(names: str | Iterable[str]) -> dict[str, Measure]:
    """Return measures by name, alias or group. Commas part names too. Each keeps the name by which it was asked for."""
    known = _by_name_and_alias()
    text = names if isinstance(names, str) else ",".join(names)
    chosen: dict[str, Measure] = {}
    for given in text.split(","):
        words = given.lower().replace("-", " ").split()
        name = "_".join(words)
        if name in GROUPS:
            chosen |= of_groups([name])
        elif name in known:
            chosen[name] = known[name]
        else:
            hint = _suggestions(name, list(known))
            raise UsageError(f"there is no measure {given!r}; {hint}`nanoatlas analyze --list` names them all")
    return chosen


def _by_name_and_alias() -> dict[str, Measure]:
    known = {}
    for measure in MEASURES.values():
        for name in (measure.name, *measure.aliases):
            known[name] = measure
    return known


def _suggestions(name: str, known: list[str]) -> str:
    containing = [other for other in known if name and name in other]
    near = list(dict.fromkeys(containing + get_close_matches(name, known)))
    if not near:
        return ""
    return f"did you mean {', '.join(near[:_MOST_SUGGESTIONS])}? "
