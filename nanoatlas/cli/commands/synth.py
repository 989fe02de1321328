"""The command `synth`."""

from typing import Annotated

from nanoatlas.cli import options
from nanoatlas.cli.options import flag, option
from nanoatlas.cli.printing import say
from nanoatlas.core.wording import counted

Output = Annotated[str, option("--output", "DIR", "Gets neurons/, true-synapses.csv and tissue.json.", "-o")]
Neurons = Annotated[int, option("--neurons", "N", "How many neurons.")]
Synapses = Annotated[int, option("--synapses", "M", "How many synapses.")]
Tables = Annotated[bool, flag("--tables", "Write Parquet site tables without cable, for large sizes.")]
Fragments = Annotated[
    bool, flag("--fragments", "Write a synapse table like the published ones, in which most ids are fragments.")
]
Like = Annotated[str | None, option("--like", "fly|mouse", "Copy its offsets, partner counts and missing partners.")]


def synth(
    output: Output,
    neurons: Neurons,
    synapses: Synapses,
    seed: options.Seed = 0,
    tables: Tables = False,
    fragments: Fragments = False,
    like: Like = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Generate synthetic cortex with known synapses.

    Example: nanoatlas synth -o tissue --neurons 100 --synapses 10000
    """
    from nanoatlas.synthetic import tissue

    tissue.synth(
        output,
        neurons,
        synapses,
        seed=seed,
        tables=tables,
        fragments=fragments,
        like=like,
        workers=workers,
        scheduler=scheduler,
        overwrite=overwrite,
        progress=True,
    )
    say(f"wrote {counted(neurons, 'synthetic neuron')} and {counted(synapses, 'synapse')} to {output}")
    if fragments:
        inputs = f"--terminals {output}/synapses --neurons {output}/neurons.csv"
        say(f"build it with: nanoatlas build {inputs} --units 4,4,40nm --pairing given -o {output}.zarr")
