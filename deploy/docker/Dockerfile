# From the root of a checkout: docker build -f deploy/docker/Dockerfile -t treesampler .
FROM python:3.13-slim

COPY pyproject.toml README.md /source/
COPY treesampler /source/treesampler
RUN pip install --no-cache-dir "/source[geo,s3]" && rm -r /source

# By default, a task that has seen four workers die is blamed for it.
ENV DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES=20 \
    DASK_TEMPORARY_DIRECTORY=/tmp \
    MPLCONFIGDIR=/tmp/matplotlib \
    NUMBA_CACHE_DIR=/tmp/numba
USER 1000
WORKDIR /work
CMD ["treesampler", "--help"]
