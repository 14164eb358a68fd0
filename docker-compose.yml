# PostgreSQL, the server and workers. docs/deploy.md has the steps.
#
#   printf 'POSTGRES_PASSWORD=%s\nTHETATUNE_ADMIN_TOKEN=%s\n' $(openssl rand -hex 24) $(openssl rand -hex 24) >.env
#   docker compose up --detach --scale worker=4

services:
  database:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: thetatune
      POSTGRES_DB: thetatune
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?Set POSTGRES_PASSWORD in .env}
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      # Check over TCP: on its first start, the image briefly runs a setup server on the Unix socket.
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, thetatune]
      interval: 5s
      retries: 12

  server:
    build: {context: ., target: server}
    image: thetatune-server
    restart: unless-stopped
    init: true
    command: [serve, --host, 0.0.0.0, --port, "8000", --processes, "2"]
    environment:
      # The password is kept out of the URL, because some characters would need escaping there.
      THETATUNE_DATABASE: postgresql://thetatune@database/thetatune
      PGPASSWORD: ${POSTGRES_PASSWORD:?Set POSTGRES_PASSWORD in .env}
      THETATUNE_ADMIN_TOKEN: ${THETATUNE_ADMIN_TOKEN:?Set THETATUNE_ADMIN_TOKEN in .env}
      THETATUNE_PUBLIC_URL: ${THETATUNE_PUBLIC_URL:-}
      FORWARDED_ALLOW_IPS: ${FORWARDED_ALLOW_IPS:-127.0.0.1}
      THETATUNE_NOTIFY: ${THETATUNE_NOTIFY:-}
    ports:
      - ${THETATUNE_LISTEN:-127.0.0.1:8000}:8000
    depends_on:
      database: {condition: service_healthy}
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - import urllib.request as r; r.build_opener(r.ProxyHandler({})).open('http://127.0.0.1:8000/readyz')
      interval: 5s
      timeout: 5s
      start_period: 60s

  worker:
    build: {context: ., target: worker}
    image: thetatune-worker
    restart: unless-stopped
    init: true
    # Each worker uses one core, so --scale sets the number of cores. Add an --engine for each file in ./engines.
    command:
      - worker
      - --no-save
      - --wait
      - --cores=1
      - --engine=sample=thetatune-sample-engine
      - --engine=toga2=toga2
    environment:
      THETATUNE_SERVER: http://server:8000
      THETATUNE_TOKEN: ${THETATUNE_WORKER_TOKEN:-${THETATUNE_ADMIN_TOKEN}}
    volumes:
      - ./engines:/engines:ro
      - workers:/var/lib/thetatune # unsent results, builds and downloads
    stop_grace_period: 30s
    depends_on:
      server: {condition: service_healthy}

volumes:
  database:
  workers:
