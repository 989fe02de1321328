from typing import Annotated

from nanoatlas.cli import options as o
from nanoatlas.cli.printing import count, say


def synth(
    output: Annotated[str, o.option("--output", "DIR", "Gets neurons/, true-synapses.csv and tissue.json.", "-o")],
    neurons: Annotated[int, o.option("--neurons", "N", "How many neurons.")],
    synapses: Annotated[int, o.option("--synapses", "M", "How many synapses.")],
    seed: o.Seed = 0,
    tables: Annotated[bool, o.flag("--tables", "Write Parquet site tables without cable, for large sizes.")] = False,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Generate synthetic cortex with known synapses."""
    from nanoatlas.synthetic.tissue import synthesise

    synthesise(
        output,
        neurons,
        synapses,
        seed=seed,
        tables=tables,
        workers=workers,
        scheduler=scheduler,
        overwrite=overwrite,
        progress=True,
    )
    say(f"wrote {count(neurons, 'synthetic neuron')} and {count(synapses, 'synapse')} to {output}")
