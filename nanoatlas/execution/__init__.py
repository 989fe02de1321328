"""Where tasks run, and how they resume. Start with runner.py.

- runner.py: `running` says where work runs, and `Runner.map` runs one stage's tasks there.
- tasks.py: one task, and what it checks on a worker.
- cluster.py, slurm.py: dask.distributed, and workers that SLURM starts.
- checkpoint.py, fingerprints.py: the results of finished tasks, and the hashes that they are filed under.
- provenance.py: what each input file holds.
- job_options.py: a section of a job file as typed keywords.
- progress.py: a bar for each stage.
- memory.py: keeping freed memory for the next array.

The number of threads is set in core/cores.py. `running` takes `threads()`, and jobs/build.py replaces that with
`threads_beside_disk()` for a build. `workers` counts processes, and cluster.py gives each local one a single thread.
"""
