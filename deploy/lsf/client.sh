#!/bin/bash
#BSUB -J seisreg-run
#BSUB -n 2
#BSUB -R "span[hosts=1] rusage[mem=16GB]"
#BSUB -W 72:00
#BSUB -o seisreg-%J.log

# The run itself as a batch job:  JOB=job.yaml bsub -q long <deploy/lsf/client.sh
#
# The environment that holds seisreg has to be active, on a file system that the nodes share. The run submits the jobs
# of its `cluster:` section from here, and cancels them when it ends. If it is cut short, submit it again: it resumes.
set -euo pipefail

exec seisreg run "${JOB:?name the job file with JOB=job.yaml}"
