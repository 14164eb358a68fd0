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
      # No argument has a space, since Podman 4.3 would split it there.
      test: [CMD, curl, --fail, --silent, --show-error, --noproxy, 127.0.0.1, "http://127.0.0.1:8000/readyz"]
      interval: 5s
      timeout: 5s
      start_period: 60s

  # Leaves a token that can only play in a volume, and exits. So the workers never see the admin token.
  token:
    build: {context: ., target: server} # under its own name, since two builds of one name collide
    image: thetatune-token
    entrypoint:
      - sh
      - -ec
      - |
        file=/var/lib/thetatune-token/token
        token=$${THETATUNE_WORKER_TOKEN:-$$(cat $$file 2>/dev/null || true)}
        # The server answers 401 to a token that it doesn't know: there is none yet, or it was revoked.
        status=$$(echo "Authorization: Bearer $$token" |
          curl --silent --noproxy '*' --header @- --output /dev/null --write-out '%{http_code}' $$THETATUNE_SERVER/api/v1/me)
        if [ "$$status" = 401 ] && [ -z "$$THETATUNE_WORKER_TOKEN" ]; then token=$$(thetatune token create compose); fi
        echo "$$token" >$$file
    environment:
      THETATUNE_SERVER: http://server:8000
      THETATUNE_TOKEN: ${THETATUNE_ADMIN_TOKEN:?Set THETATUNE_ADMIN_TOKEN in .env}
      THETATUNE_WORKER_TOKEN: ${THETATUNE_WORKER_TOKEN:-}
    volumes:
      - token:/var/lib/thetatune-token
    depends_on:
      server: {condition: service_healthy}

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
      - --token-file=/var/lib/thetatune-token/token
      - --cores=1
      - --engine=sample=thetatune-sample-engine
      - --engine=toga2=toga2
    environment:
      THETATUNE_SERVER: http://server:8000
    volumes:
      - ./engines:/engines:ro
      - token:/var/lib/thetatune-token:ro
      - workers:/var/lib/thetatune # unsent results, builds and downloads
    stop_grace_period: 30s
    depends_on:
      token: {condition: service_completed_successfully}

volumes:
  database:
  token:
  workers:
