#!/bin/bash
#$ -N seisreg-run
#$ -S /bin/bash
#$ -l h_rt=72:00:00
#$ -cwd
#$ -j y

# The run itself as a batch job:  qsub -q long.q -v JOB=job.yaml deploy/sge/client.sh
#
# The environment that holds seisreg has to be active, on a file system that the nodes share. The run submits the jobs
# of its `cluster:` section from here, and cancels them when it ends. If it is cut short, submit it again: it resumes.
#
# Do not add -V: the queue would show your variables, cloud keys among them, to every user. The job gets your PATH. Put
# whatever else it needs, as lines of bash, in ~/.seisreg-env or the file that SEISREG_ENV names, with `chmod 600`.
set -euo pipefail

PATH=${SGE_O_PATH:+$SGE_O_PATH:}$PATH
private=${SEISREG_ENV:-~/.seisreg-env}
if [ -e "$private" ] || [ -n "${SEISREG_ENV:-}" ]; then
  if [ -z "$(find -L "$private" -prune ! -perm -040 ! -perm -020 ! -perm -004 ! -perm -002)" ]; then
    echo "$private: is missing, or open to other accounts. Use chmod 600." >&2
    exit 2
  fi
  set +u
  . "$private"
fi

exec seisreg run "${JOB:?name the job file with -v JOB=job.yaml}"
