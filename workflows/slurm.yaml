# A land survey regularized on a SLURM cluster. Only `cluster:` differs from the same job on a laptop.
#
#   seisreg plan slurm.yaml                        what it will cost
#   seisreg run slurm.yaml                         from a login node
#   sbatch deploy/slurm/client.sh slurm.yaml       or with the run itself as a batch job
#
# The input, the output, this folder and the Python environment lie on a file system that the nodes share.
input: survey.sgy
velocity: velocity.csv
method: alft6d
output:
  zarr: regular.zarr
  segy: regular.sgy

cluster:
  kind: slurm               # or pbs, lsf, sge
  jobs: {min: 1, max: 20}   # follows the work that is waiting; a plain number stays fixed
  cores: 32                 # of each job: one worker a core
  memory: 128GB             # of each job
  walltime: "04:00:00"      # workers retire a little earlier, and new jobs take their place
  queue: compute
  interface: ib0            # the network that the nodes share with this machine
  log_directory: logs       # the script and the output of every job
  performance_report: performance.html
  # Any other option of dask-jobqueue is passed on:
  account: imaging
  job_extra_directives: ["--no-requeue"]
  # job_script_prologue: ["module load python"]
