# Copy to ~/.config/dask/jobqueue.yaml and edit. Then, on a login node:
#   macrovol run sectoral-uncertainty --scheduler slurm --workers 40 --store /shared/results
jobqueue:
  slurm:
    queue: null           # the partition; null is the cluster's default
    account: null
    walltime: "02:00:00"  # a job that runs out is replaced, and its chains resume
    cores: 1              # workers in each job
    memory: 2GB           # for each job
    interface: null       # such as ib0
    log-directory: slurm-logs
    job-script-prologue: []  # such as ["module load python"]
