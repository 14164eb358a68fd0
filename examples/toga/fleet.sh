#!/usr/bin/env bash
# Tunes Toga II the way a team would: a server, a run launched with curl, and two workers.
# Needs thetatune, python3 and curl on the PATH, and Debian's toga2.
set -euo pipefail

pairs=${PAIRS:-600}
verify=${VERIFY:-200}
port=${PORT:-8000}
data=${DATA:-$(mktemp -d)}

export THETATUNE_SERVER=http://127.0.0.1:$port
THETATUNE_TOKEN=$(python3 -c 'import secrets; print(secrets.token_urlsafe())')
export THETATUNE_TOKEN

trap 'kill $(jobs -p) 2>/dev/null || true; wait' EXIT

THETATUNE_ADMIN_TOKEN=$THETATUNE_TOKEN thetatune serve --port "$port" --data "$data" &
server=$!
until curl --silent --fail --noproxy '*' --output /dev/null "$THETATUNE_SERVER/healthz"; do
    kill -0 $server 2>/dev/null || exit 1
    sleep 0.2
done

# `params` may be the text of a parameter file, here as a JSON string.
params=$(python3 -c 'import json, sys; print(json.dumps(sys.stdin.read()))' <"$(dirname "$0")/params.txt")
launched=$(curl --silent --show-error --fail --noproxy '*' "$THETATUNE_SERVER/api/v1/runs" \
    --header "Authorization: Bearer $THETATUNE_TOKEN" --header "Content-Type: application/json" --data @- <<JSON
{"name": "Toga's evaluation", "engine": {"name": "toga2", "options": {"Hash": 4}},
 "params": $params, "pairs": $pairs, "limit": {"depth": 2}, "verify": $verify}
JSON
)
run=$(python3 -c 'import json, sys; print(json.load(sys.stdin)["id"])' <<<"$launched")
echo "Dashboard: $THETATUNE_SERVER/runs/$run" >&2

workers=()
for name in first second; do
    thetatune worker --name $name --engine toga2=/usr/games/toga2 --concurrency 1 --exit-when-idle 5s --no-save &
    workers+=($!)
done
for worker in "${workers[@]}"; do wait "$worker"; done

thetatune run show "$run" "$@"
echo "To see the dashboard again: thetatune serve --data $data" >&2
