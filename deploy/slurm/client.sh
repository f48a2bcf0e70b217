#!/bin/bash
#SBATCH --job-name=seisreg-run
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=2
#SBATCH --mem=16G
#SBATCH --time=3-00:00:00
#SBATCH --signal=B:TERM@120
#SBATCH --output=seisreg-%j.log
#SBATCH --open-mode=append
#SBATCH --requeue

# The run itself as a batch job:  sbatch --partition=long deploy/slurm/client.sh job.yaml
#
# The environment that holds seisreg has to be active, on a file system that the nodes share. The run submits the jobs
# of its `cluster:` section from here, and cancels them when it ends. If it is cut short, submit it again: it resumes.
set -euo pipefail

# The workers' jobs would inherit the size of this one.
unset SLURM_CPUS_PER_TASK SLURM_TRES_PER_TASK SLURM_MEM_PER_NODE SLURM_MEM_PER_CPU

exec seisreg run "$@"
