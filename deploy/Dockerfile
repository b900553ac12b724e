# One image for the Prefect server, the runner, the Dask scheduler and the workers.
# Build it from the repository's root: docker build --file deploy/Dockerfile --tag macrovol .
FROM python:3.11-slim-bookworm

RUN apt-get update \
    && apt-get install --yes --no-install-recommends curl \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --create-home --uid 1000 macrovol \
    && install --directory --owner macrovol --group macrovol --mode 700 /data /keys

COPY deploy/requirements.txt /tmp/requirements.txt
RUN pip install --no-cache-dir --requirement /tmp/requirements.txt

COPY . /tmp/source
RUN pip install --no-cache-dir --no-deps /tmp/source && pip check && rm -rf /tmp/source

# One BLAS thread a worker, and no unmapping of arrays at each sweep: see docs/cluster.md.
ENV DO_NOT_TRACK=1 \
    OMP_NUM_THREADS=1 \
    OPENBLAS_NUM_THREADS=1 \
    MALLOC_TRIM_THRESHOLD_=67108864 \
    MALLOC_MMAP_THRESHOLD_=16777216

USER 1000
WORKDIR /home/macrovol
CMD ["macrovol", "--help"]
