# At the top of a clone, with an edge.toml that user 10001 can read:
#   docker build -f docker/edge.Dockerfile -t h2swatch-edge .
#   docker run -d --init --restart unless-stopped --device /dev/ttyUSB0 --group-add "$(stat -c %g /dev/ttyUSB0)" \
#       -v "$PWD/edge.toml:/edge/edge.toml:ro" -v h2swatch-spool:/edge/edge-data h2swatch-edge
FROM python:3.11.13-slim-bookworm AS build
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
WORKDIR /src
COPY requirements-edge.lock ./
RUN python -m venv /opt/h2swatch && /opt/h2swatch/bin/pip install --require-hashes -r requirements-edge.lock
COPY . .
RUN /opt/h2swatch/bin/pip install --no-deps ./edge

FROM python:3.11.13-slim-bookworm
RUN useradd --uid 10001 --user-group h2swatch && install -d -m 700 -o h2swatch -g h2swatch /edge/edge-data && chmod 755 /edge
COPY --from=build /opt/h2swatch /opt/h2swatch
ENV PATH=/opt/h2swatch/bin:$PATH PYTHONUNBUFFERED=1
USER 10001:10001
# Mount edge.toml in here. The volume holds the spool.
WORKDIR /edge
VOLUME /edge/edge-data
# `alarms` is a list only while the agent runs and has reported lately. A lost link is not ill health: it spools.
HEALTHCHECK --interval=30s --timeout=20s --start-period=60s CMD h2swatch-edge status edge.toml --json | grep -q '"alarms": \['
ENTRYPOINT ["h2swatch-edge"]
CMD ["run", "edge.toml"]
