"""The one way of naming neurons, which every command and function shares.

A name is an id, else a type. `*` stands for any characters, commas make a list, and `@FILE` reads a list from a file.
"""

import csv
import difflib
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, TypeAlias, Union

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nanoatlas.core.errors import InputError, UsageError
from nanoatlas.query.conditions import WILDCARD, Condition, matches_any, parse_conditions
from nanoatlas.query.connectome import ID_COLUMN, NO_NEURONS, NeuronList
from nanoatlas.spatial.shapes import SVOI

if TYPE_CHECKING:
    from pandas import DataFrame

Names: TypeAlias = Union[str, int, Iterable[str | int], "DataFrame"]
Tests: TypeAlias = str | Iterable[str]

FILE_MARK = "@"
_NAMES_COMPARED = 20_000  # at most, in the search for near matches
_NEAR_MATCHES = 5


def select_neurons(
    connectome: NeuronList, names: Names | None = None, where: Tests | None = None, svoi: SVOI | None = None
) -> np.ndarray:
    """Return the sorted numbers of the neurons that are named, lie in the sVOI and pass every test.

    Without names, any neuron may be selected. The result may be empty, but every name must name a neuron.
    """
    conditions = parse_conditions(where, connectome.neuron_columns)
    numbers = None if names is None else named_neurons(connectome, names)
    if svoi is not None:
        inside = np.sort(connectome.neurons_in(svoi))
        numbers = inside if numbers is None else np.intersect1d(numbers, inside)
    if numbers is None:
        return _all_that_pass(connectome, conditions)
    if not conditions:
        return numbers
    table = connectome.neuron_table(numbers, _columns_of(conditions))
    return numbers[_passes_all(conditions, table, len(numbers))]


def require_neurons(connectome: NeuronList, names: Names | None, where: Tests | None = None) -> np.ndarray:
    """Return the neurons that `select_neurons` gives, or raise an error if there is none."""
    tests = [where] if isinstance(where, str) else list(where or ())
    numbers = select_neurons(connectome, names, tests)
    if len(numbers):
        return numbers
    if not tests:
        raise InputError("no neuron is named", "give an id or a type", connectome.name, code="empty-selection")
    subject = "no neuron" if names is None else "none of the named neurons"
    remedy = "a test narrows the neurons that are named, not their partners; `nanoatlas find` lists their columns"
    raise InputError(f"{subject} passes {' and '.join(tests)}", remedy, connectome.name, code="empty-selection")


def named_neurons(connectome: NeuronList, names: Names, read_files: bool = True) -> np.ndarray:
    """Return the sorted numbers of the neurons with these names.

    Args:
        connectome: Where the neurons are.
        names: A text as at the terminal, a list of single names, or a data frame with the column `neuron_id`.
        read_files: Whether `@FILE` may be read. Pass False for text that comes from a web page.
    """
    if isinstance(names, str):
        # An id or a type may itself hold a comma, or start with the mark of a file.
        is_compound = "," in names or names.startswith(FILE_MARK)
        whole, unknown = _look_up(connectome, [names]) if is_compound else (NO_NEURONS, [names])
        if not unknown:
            return whole
        single_names = split_names(names, read_files)
    else:
        single_names = _as_texts(names)

    numbers, unknown = _look_up(connectome, single_names)
    if unknown:
        problem = f"has no neuron or type {unknown[0]!r}"
        if len(unknown) > 1:
            problem += f" (nor {len(unknown) - 1:,} more of the names)"
        raise InputError(problem, _near_matches(connectome, unknown[0]), connectome.name, code="unknown-neuron")
    return numbers


def split_names(text: str, read_files: bool = True) -> list[str]:
    """Return the single names in a list with commas, where double quotes keep a name whole."""
    names = []
    for name in next(csv.reader([" ".join(text.splitlines())], skipinitialspace=True), []):
        name = name.strip()
        if read_files and name.startswith(FILE_MARK):
            from nanoatlas.query.name_lists import read_names  # which loads the readers of tables

            names += read_names(name.removeprefix(FILE_MARK))
        elif name:
            names.append(name)
    return names


def _as_texts(names: Names) -> list[str]:
    if ID_COLUMN in getattr(names, "columns", ()):
        names = names[ID_COLUMN]  # type: ignore[index]
    values = list(names) if isinstance(names, Iterable) else [names]
    for value in values:
        if not isinstance(value, str | int | np.integer):
            raise UsageError(f"a neuron is named by text or a whole number, not by {value!r}")
    return [str(value) for value in values]


def _look_up(connectome: NeuronList, names: Sequence[str]) -> tuple[np.ndarray, list[str]]:
    """Return the sorted numbers of the neurons that the names give, and the names that give none."""
    by_id = connectome.numbers_of(names)
    found = [by_id[by_id >= 0]]
    rest = [names[row] for row in np.flatnonzero(by_id < 0).tolist()]

    id_patterns = [name for name in rest if WILDCARD in name]
    numbers, matched = _matching(connectome, ID_COLUMN, id_patterns)
    found.append(numbers)
    rest = [name for name in rest if name not in matched]

    numbers, matched = _matching(connectome, "type", rest)
    found.append(numbers)
    rest = [name for name in rest if name not in matched]
    return np.unique(np.concatenate(found)), rest


def _matching(connectome: NeuronList, column: str, patterns: list[str]) -> tuple[np.ndarray, set[str]]:
    """Return the neurons whose id or type matches any of the patterns, and the patterns that matched."""
    if column == ID_COLUMN and connectome.has_numeric_ids:
        patterns = [pattern for pattern in patterns if not pattern.strip(WILDCARD + "0123456789")]
    found = [NO_NEURONS]
    matched: set[str] = set()
    if not patterns:
        return NO_NEURONS, matched

    for numbers, table in connectome.scan([column], cells_only=column == "type"):
        texts = table[column].combine_chunks()
        hits = matches_any(texts, patterns)
        found.append(numbers[hits])
        values = pc.unique(texts.filter(pa.array(hits)))
        matched.update(pattern for pattern in patterns if WILDCARD in pattern and matches_any(values, [pattern]).any())
        matched.update(pc.filter(values, pc.is_in(values, pa.array(patterns, values.type))).to_pylist())
    return np.concatenate(found), matched


def _all_that_pass(connectome: NeuronList, conditions: list[Condition]) -> np.ndarray:
    # Whatever has a type is a cell, so a test for a type need not look at fragments.
    cells_only = any(each.column == "type" and each.operator == "=" and each.value for each in conditions)
    batches = connectome.scan(_columns_of(conditions), cells_only)
    found = [numbers[_passes_all(conditions, table, len(numbers))] for numbers, table in batches]
    return np.sort(np.concatenate([NO_NEURONS, *found]))


def _columns_of(conditions: list[Condition]) -> list[str]:
    return sorted({condition.column for condition in conditions})


def _passes_all(conditions: list[Condition], table: pa.Table, count: int) -> np.ndarray:
    passes = np.ones(count, bool)
    for condition in conditions:
        passes &= condition.passes(table)
    return passes


def _near_matches(connectome: NeuronList, name: str) -> str:
    known = _some_names(connectome)
    by_folded = {each.casefold(): each for each in known}
    wanted = name.casefold().replace(WILDCARD, "")
    near = difflib.get_close_matches(wanted, by_folded, _NEAR_MATCHES)
    near += sorted((folded for folded in by_folded if wanted in folded and folded not in near), key=len)
    if not near:
        return "`nanoatlas find` lists the ids and types"
    return "did you mean " + ", ".join(by_folded[folded] for folded in near[:_NEAR_MATCHES]) + "?"


def _some_names(connectome: NeuronList) -> list[str]:
    """Return every type and a bounded number of ids, those of cells first."""
    types: set[str] = set()
    ids: list[str] = []
    for _, table in connectome.scan([ID_COLUMN, "type"], cells_only=True):
        types.update(pc.unique(table["type"]).drop_null().to_pylist())
        ids += table[ID_COLUMN][: _NAMES_COMPARED - len(ids)].to_pylist()
    for _, table in connectome.scan([ID_COLUMN]):
        if len(ids) == _NAMES_COMPARED:
            break
        ids += table[ID_COLUMN][: _NAMES_COMPARED - len(ids)].to_pylist()
    return sorted(types)[:_NAMES_COMPARED] + ids
