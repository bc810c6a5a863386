# The service, on a folder that holds analysis.toml and its event files:
#
#     MOMDIST_DATA=/path/to/folder MOMDIST_USER="$(id -u):$(id -g)" docker compose up -d
services:
  momdist:
    build:
      context: ../..
      dockerfile: deploy/container/Dockerfile
    image: momdist
    command: [serve, analysis.toml, -o, run.zarr, --partials, partials, --host, 0.0.0.0]
    user: ${MOMDIST_USER:-10001:10001}
    volumes:
      - type: bind
        source: ${MOMDIST_DATA:?set MOMDIST_DATA to the folder of analysis.toml}
        target: /data
    ports:
      - 127.0.0.1:8642:8642 # the page has no login
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - import urllib.request as r; r.urlopen("http://127.0.0.1:8642/healthz", timeout=10)
      interval: 30s
      start_period: 60s
    init: true
    restart: unless-stopped
    stop_grace_period: 2m
    read_only: true
    tmpfs: [/tmp:exec]
    cap_drop: [ALL]
    security_opt: [no-new-privileges:true]
