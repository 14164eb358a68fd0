# Builds two images. `--target server` is the default. `--target worker` has compilers, so it can build engines.
# The source comes last, so that a change to it rebuilds only one small layer.

FROM python:3.11-slim-bookworm AS base
RUN apt-get update \
    && apt-get install --yes --no-install-recommends ca-certificates curl git openssh-client \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 --create-home --home-dir /var/lib/thetatune thetatune \
    && install --directory --owner thetatune --mode 700 /var/lib/thetatune-token
ENV PATH=/opt/thetatune/bin:$PATH PYTHONUNBUFFERED=1

# The -web packages are Debian's recent Rust. Its plain `rustc` is 1.63, which is too old for most engines.
FROM base AS compilers
RUN apt-get update \
    && apt-get install --yes --no-install-recommends cargo-web g++ libseccomp2 make rustc-web toga2 \
    && rm -rf /var/lib/apt/lists/*

FROM base AS requirements
COPY pyproject.toml /
RUN python -c "import tomllib; project = tomllib.load(open('/pyproject.toml', 'rb'))['project']; \
extras = [project['optional-dependencies'][name] for name in ('postgres', 'notify', 'games')]; \
print(*sum(extras, project['dependencies']), sep='\n')" >/requirements.txt

# With compilers, since the `games` extra is built from source where it has no wheel, as on arm64.
FROM compilers AS dependencies
COPY --from=requirements /requirements.txt /opt/thetatune/
RUN python -m venv /opt/thetatune && pip install --no-cache-dir --requirement /opt/thetatune/requirements.txt

FROM dependencies AS package
COPY . /source
RUN pip install --no-cache-dir --no-deps --root /package /source

FROM dependencies AS worker
ENV HOME=/var/lib/thetatune
WORKDIR /var/lib/thetatune
VOLUME /var/lib/thetatune
USER 10001
ENTRYPOINT ["thetatune"]
CMD ["worker", "--no-save", "--wait", "--engine", "sample=thetatune-sample-engine", "--engine", "toga2=toga2"]
COPY --from=package /package/opt /opt

FROM base AS server
COPY --from=dependencies /opt/thetatune /opt/thetatune
ENV HOME=/var/lib/thetatune
WORKDIR /var/lib/thetatune
VOLUME /var/lib/thetatune
USER 10001
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=5s --start-period=60s \
    CMD ["curl", "--fail", "--silent", "--show-error", "--noproxy", "127.0.0.1", "http://127.0.0.1:8000/readyz"]
ENTRYPOINT ["thetatune"]
CMD ["serve", "--host", "0.0.0.0", "--port", "8000"]
COPY --from=package /package/opt /opt
