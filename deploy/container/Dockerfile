# From the project's top folder: docker build -f deploy/container/Dockerfile -t momdist .
FROM python:3.12-slim AS build
ARG EXTRAS=all
COPY LICENSE README.md pyproject.toml /source/
COPY momdist /source/momdist
RUN python -m venv /opt/momdist \
    && /opt/momdist/bin/pip install --no-cache-dir "/source[${EXTRAS}]" \
    && /opt/momdist/bin/momdist warm

FROM python:3.12-slim
COPY --from=build /opt/momdist /opt/momdist
# Caches go to /tmp, so that any user can run this, on a read-only root file system.
ENV PATH=/opt/momdist/bin:$PATH HOME=/tmp
RUN useradd --uid 10001 --no-create-home --home-dir /tmp momdist \
    && install -d -o momdist -g momdist /data
USER 10001:10001
WORKDIR /data
ENTRYPOINT ["momdist"]
CMD ["--help"]
