#!/bin/bash
#PBS -N seisreg-run
#PBS -l select=1:ncpus=2:mem=16GB
#PBS -l walltime=72:00:00
#PBS -j oe
#PBS -V

# The run itself as a batch job:  qsub -q long -v JOB=job.yaml deploy/pbs/client.sh
#
# The environment that holds seisreg has to be active, on a file system that the nodes share. The run submits the jobs
# of its `cluster:` section from here, and cancels them when it ends. If it is cut short, submit it again: it resumes.
set -euo pipefail
cd "$PBS_O_WORKDIR"

exec seisreg run "${JOB:?name the job file with -v JOB=job.yaml}"
