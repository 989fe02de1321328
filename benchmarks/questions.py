"""The questions by neuron on synthetic tissue with fragments, beside DuckDB on the same tables.

python benchmarks/questions.py [NAME]    a set of tissue.py, by default fragments-h01

Both sides answer each question for the same cells, and return data frames. The first pass meets every cell for the
first time, and the second repeats it.
"""

import sys
import time
from collections.abc import Callable, Sequence
from typing import Any

import duckdb
import numpy as np
import psutil
from fragments_duckdb import database
from measure import machine
from tissue import store as store_path

import nanoatlas

CELLS = 20
PATH_SEARCHES = 5
LEAST_SYNAPSES = 2  # in the second search for paths

PARTNERS = """
    with rows as (
        select 'input' as direction, pre as partner, synapses from by_receiver where post = $cell
        union all select 'output', post, synapses from by_sender where pre = $cell
    )
    select direction, partner::varchar as partner, synapses, synapses / sum(synapses) over (partition by direction),
        cell_type, side, class
    from rows left join neurons on pt_root_id = rows.partner order by direction, synapses desc, rows.partner
"""
SYNAPSES = "select * from synapses where pre_pt_root_id = $cell or post_pt_root_id = $cell"
FIND = "select * from neurons where cell_type = $type order by pt_root_id"
PATHS = """
    with first as materialized (select * from by_sender where pre = $source and synapses >= $least and post != pre),
    last as materialized (select * from by_receiver where post = $target and synapses >= $least and post != pre),
    walks as materialized (
        select first.post as a, last.pre as b, first.synapses::double * middle.synapses * last.synapses as product
        from first join by_sender as middle on middle.pre = first.post join last on last.pre = middle.post
        where middle.synapses >= $least and a != b and a != $target and b != $source
    ),
    short as materialized (
        select first.post as a, first.synapses::double * last.synapses as product
        from first join last on last.pre = first.post
    ),
    totals as materialized (
        select post as id, sum(synapses) as total from by_receiver
        where post in (select a from walks union select b from walks union select a from short union select $target)
        group by post
    )
    select share / (select total from totals where id = $target) as strength from (
        select product / x.total / y.total as share from walks join totals x on x.id = a join totals y on y.id = b
        union all select product / total from short join totals on id = a
        union all select synapses from first where post = $target
    ) order by strength desc limit 10
"""


def milliseconds(question: Callable[[Any], Any], cases: Sequence[Any]) -> tuple[list[float], list[Any]]:
    times = []
    answers = []
    for case in cases:
        started = time.perf_counter()
        answers.append(question(case))
        times.append(1000 * (time.perf_counter() - started))
    return times, answers


def compare(title: str, ours: Callable[[Any], Any], theirs: Callable[[Any], Any], cases: Sequence[Any]) -> None:
    """Print the median and the longest time of two passes for each side, after checking that they agree."""
    answers = {}
    for name, question in {"nanoatlas": ours, "DuckDB": theirs}.items():
        first, answers[name] = milliseconds(question, cases)
        second, _ = milliseconds(question, cases)
        passes = [f"{np.median(times):.1f} ms (longest {max(times):.0f})" for times in (first, second)]
        rows = np.median([len(answer) for answer in answers[name]])
        print(f"{title}, {name}: first pass {passes[0]}, second {passes[1]}; {rows:,.0f} rows")
    for our_answer, their_answer in zip(answers["nanoatlas"], answers["DuckDB"], strict=True):
        assert len(our_answer) == len(their_answer)
        assert "strength" not in our_answer or np.allclose(our_answer.strength, their_answer.strength, atol=0)


def main(name: str) -> None:
    print(machine())
    store = nanoatlas.open(store_path(name))
    connection = duckdb.connect(database(name), read_only=True)

    def sql(query: str, **parameters: object) -> Any:
        return connection.execute(query, parameters).df()

    neurons = sql("select * from neurons order by pt_root_id")
    cells = np.random.default_rng(0).choice(neurons.pt_root_id, CELLS + 2 * PATH_SEARCHES, replace=False).tolist()
    pairs = list(zip(cells[CELLS::2], cells[CELLS + 1 :: 2], strict=True))
    types = sorted(set(neurons.cell_type))

    compare("find by type", store.find, lambda type: sql(FIND, type=type), types)
    compare("partners", store.partners, lambda cell: sql(PARTNERS, cell=cell), cells[:CELLS])
    compare("synapses", store.synapses, lambda cell: sql(SYNAPSES, cell=cell), cells[:CELLS])
    for least in (1, LEAST_SYNAPSES):
        compare(
            f"ten paths of three hops, {least} or more synapses a step",
            lambda pair, least=least: store.paths(*pair, min_synapses=least),
            lambda pair, least=least: sql(PATHS, source=pair[0], target=pair[1], least=least),
            pairs,
        )
    print(f"this process, with the caches of both, holds {psutil.Process().memory_info().rss / 1e9:.2f} GB")


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "fragments-h01")
