FROM python:3.11.13-slim-bookworm AS build
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
WORKDIR /src
COPY requirements-server.lock ./
RUN python -m venv /opt/h2swatch && /opt/h2swatch/bin/pip install --require-hashes -r requirements-server.lock
COPY . .
RUN /opt/h2swatch/bin/pip install --no-deps .

FROM python:3.11.13-slim-bookworm
RUN useradd --uid 10001 --user-group h2swatch && install -d -m 700 -o h2swatch -g h2swatch /data
COPY --from=build /opt/h2swatch /opt/h2swatch
ENV PATH=/opt/h2swatch/bin:$PATH PYTHONUNBUFFERED=1
USER 10001:10001
# Mount the folder of site.toml here, not the file alone, and let this user write to both.
# It must set data_dir = "/data" and listen on 0.0.0.0:8000.
WORKDIR /site
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=30s --timeout=10s --start-period=60s CMD ["python", "-c", "import http.client as h, sys; c = h.HTTPConnection('127.0.0.1:8000', timeout=5); c.request('GET', '/healthz'); sys.exit(c.getresponse().status != 200)"]
ENTRYPOINT ["h2swatch"]
CMD ["serve", "site.toml"]
