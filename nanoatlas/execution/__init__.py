"""Where tasks run and how they resume: threads, dask and SLURM. Start with runner.py."""
