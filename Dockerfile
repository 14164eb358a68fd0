# Builds two images. `--target server` is the default. `--target worker` has a compiler, so it can build engines.

FROM python:3.11-slim-bookworm AS build
COPY . /source
RUN python -m venv /opt/thetatune && /opt/thetatune/bin/pip install --no-cache-dir '/source[postgres,notify,games]'

FROM python:3.11-slim-bookworm AS base
RUN useradd --uid 10001 --create-home --home-dir /var/lib/thetatune thetatune
COPY --from=build /opt/thetatune /opt/thetatune
ENV PATH=/opt/thetatune/bin:$PATH HOME=/var/lib/thetatune PYTHONUNBUFFERED=1
WORKDIR /var/lib/thetatune
VOLUME /var/lib/thetatune
ENTRYPOINT ["thetatune"]

FROM base AS worker
RUN apt-get update \
    && apt-get install --yes --no-install-recommends ca-certificates g++ git make toga2 \
    && rm -rf /var/lib/apt/lists/*
USER 10001
CMD ["worker", "--no-save", "--wait", "--engine", "sample=thetatune-sample-engine", "--engine", "toga2=toga2"]

FROM base AS server
USER 10001
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=5s --start-period=60s \
    CMD ["python", "-c", "import urllib.request as r; r.build_opener(r.ProxyHandler({})).open('http://127.0.0.1:8000/readyz')"]
CMD ["serve", "--host", "0.0.0.0", "--port", "8000"]
