"""Dask: local, remote and Slurm, and what runs on workers."""
