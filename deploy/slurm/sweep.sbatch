#!/usr/bin/env bash
# Run a study from a job of its own, where login nodes may not run anything for long:
#   sbatch deploy/slurm/sweep.sbatch study.toml 40
#SBATCH --job-name=macrovol
#SBATCH --cpus-per-task=1
#SBATCH --mem=3G
#SBATCH --time=08:00:00
set -euo pipefail

# The store (./results) and the archive (./archive) must be on a file system that all nodes share.
exec macrovol run "$1" --scheduler slurm --workers "$2" --offline
