# One image for the scheduler, the workers and the run. From the top of the repository:
#   docker build -f deploy/container/Dockerfile -t seisreg .
FROM python:3.11-slim-bookworm

WORKDIR /source
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY pipeline pipeline
RUN pip install --no-cache-dir -c constraints.txt ".[s3,azure,google]" \
    && useradd --create-home --uid 1000 seisreg

# One core a worker. Workers hold no results, so Dask has nothing to spill and no reason to pause them.
ENV OMP_NUM_THREADS=1 \
    OPENBLAS_NUM_THREADS=1 \
    MALLOC_TRIM_THRESHOLD_=134217728 \
    MALLOC_MMAP_THRESHOLD_=33554432 \
    DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED=False \
    DASK_DISTRIBUTED__WORKER__HTTP__ROUTES=[] \
    DASK_DISTRIBUTED__WORKER__MEMORY__TARGET=False \
    DASK_DISTRIBUTED__WORKER__MEMORY__SPILL=False \
    DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE=False

USER 1000
WORKDIR /home/seisreg
CMD ["seisreg", "--help"]
