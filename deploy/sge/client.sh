#!/bin/bash
#$ -N seisreg-run
#$ -S /bin/bash
#$ -l h_rt=72:00:00
#$ -cwd
#$ -j y
#$ -V

# The run itself as a batch job:  qsub -q long.q -v JOB=job.yaml deploy/sge/client.sh
#
# The environment that holds seisreg has to be active, on a file system that the nodes share. The run submits the jobs
# of its `cluster:` section from here, and cancels them when it ends. If it is cut short, submit it again: it resumes.
set -euo pipefail

exec seisreg run "${JOB:?name the job file with -v JOB=job.yaml}"
