# A macrovol service on one host. See docs/cluster.md.
#
#   export POSTGRES_PASSWORD=$(openssl rand -hex 16)
#   export PREFECT_API_AUTH_STRING=admin:$(openssl rand -hex 16)
#   export MACROVOL_BROWSE_TOKEN=$(openssl rand -hex 16)
#   docker compose up --build --detach --scale worker=8
name: macrovol

x-macrovol: &macrovol
  image: macrovol
  pull_policy: never # the service prefect builds it, once
  init: true
  restart: unless-stopped

# A Dask port runs any code that is sent to it, and every user of the host can reach a container's
# ports. So each peer must show the key that the scheduler makes when it first starts.
x-dask: &dask
  DASK_DISTRIBUTED__COMM__TLS__CA_FILE: /keys/dask.pem
  DASK_DISTRIBUTED__COMM__TLS__CLIENT__CERT: /keys/dask.pem
  DASK_DISTRIBUTED__COMM__TLS__SCHEDULER__CERT: /keys/dask.pem
  DASK_DISTRIBUTED__COMM__TLS__WORKER__CERT: /keys/dask.pem
  DASK_DISTRIBUTED__ADMIN__LOW_LEVEL_LOG_LENGTH: "1" # or finished tasks' data stays in memory
  DASK_DISTRIBUTED__SCHEDULER__HTTP__ROUTES: '["distributed.http.health"]'
  DASK_DISTRIBUTED__WORKER__HTTP__ROUTES: '["distributed.http.health"]'

x-health: &health
  interval: 10s
  timeout: 5s
  retries: 6
  start_period: 90s

services:
  postgres:
    image: postgres:15
    restart: unless-stopped
    environment:
      POSTGRES_USER: prefect
      POSTGRES_DB: prefect
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?Set POSTGRES_PASSWORD to letters and digits}
    volumes: ["database:/var/lib/postgresql/data"]
    networks: [database]
    healthcheck:
      <<: *health
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, prefect]

  prefect:
    <<: *macrovol
    build: { context: ., dockerfile: deploy/Dockerfile }
    command: [prefect, server, start, --host, 0.0.0.0, --port, "4200"]
    environment:
      PREFECT_API_DATABASE_CONNECTION_URL: postgresql+asyncpg://prefect:${POSTGRES_PASSWORD:?}@postgres/prefect
      PREFECT_SERVER_API_AUTH_STRING: ${PREFECT_API_AUTH_STRING:?Set PREFECT_API_AUTH_STRING to user:password}
      PREFECT_SERVER_ANALYTICS_ENABLED: "false"
      # A firing holds its schedule by a lease. One lost in a restart would never be released.
      PREFECT_SERVER_CONCURRENCY_LEASE_STORAGE: prefect.server.concurrency.lease_storage.filesystem
      PREFECT_HOME: /data/prefect
      PREFECT_UI_API_URL: /api
      PREFECT_UI_STATIC_DIRECTORY: /data/ui
    volumes: ["prefect:/data"]
    ports: ["127.0.0.1:4200:4200"]
    networks: [database, control]
    depends_on:
      postgres: { condition: service_healthy }
    healthcheck:
      <<: *health
      test: [CMD, curl, --fail, --silent, --noproxy, 127.0.0.1, "http://127.0.0.1:4200/api/health"]

  runner:
    <<: *macrovol
    command: [macrovol, serve, --scheduler, "tls://scheduler:8786"]
    environment:
      <<: *dask
      no_proxy: prefect,${no_proxy:-} # Docker hands its proxy to containers
      PREFECT_API_URL: http://prefect:4200/api
      PREFECT_API_AUTH_STRING: ${PREFECT_API_AUTH_STRING:?}
      PREFECT_WORKER_WEBSERVER_HOST: 127.0.0.1
      PREFECT_WORKER_WEBSERVER_PORT: "8080"
      MACROVOL_STORE: ${MACROVOL_SERVICE_STORE:-/data/results}
      MACROVOL_DATA: ${MACROVOL_SERVICE_DATA:-/data/archive}
      MACROVOL_CACHE: /data/cache
      MACROVOL_BROWSE_URL: ${MACROVOL_BROWSE_URL:-http://127.0.0.1:4300} # for links to results
    env_file: [{ path: deploy/secrets.env, required: false }] # FRED_API_KEY, AWS_...
    volumes: ["data:/data", "keys:/keys:ro"]
    networks: [control, dask]
    stop_grace_period: 20s
    depends_on:
      prefect: { condition: service_healthy }
      scheduler: { condition: service_healthy }
    healthcheck:
      <<: *health
      test: [CMD, curl, --fail, --silent, --noproxy, 127.0.0.1, "http://127.0.0.1:8080/health"]

  # Results for readers. It shares no network with what can start work, and cannot write.
  browse:
    <<: *macrovol
    command: [macrovol, browse, --host, 0.0.0.0, --port, "4300"]
    environment:
      MACROVOL_BROWSE_TOKEN: ${MACROVOL_BROWSE_TOKEN:?Set MACROVOL_BROWSE_TOKEN to 16 or more letters and digits}
      MACROVOL_BROWSE_URL: ${MACROVOL_BROWSE_URL:-http://127.0.0.1:4300}
      MACROVOL_STORE: ${MACROVOL_SERVICE_STORE:-/data/results}
    env_file: [{ path: deploy/browse.env, required: false }] # AWS_..., that can only read
    volumes: ["data:/data:ro"]
    ports: ["127.0.0.1:4300:4300"]
    networks: [readers]
    depends_on:
      prefect: { condition: service_started } # which builds the image
    healthcheck:
      <<: *health
      test: [CMD, curl, --fail, --silent, --noproxy, 127.0.0.1, "http://127.0.0.1:4300/health"]

  scheduler:
    <<: *macrovol
    command:
      - sh
      - -c
      - >-
        python -m macrovol.flows.cluster.access /keys/dask.pem &&
        exec dask scheduler --protocol tls --host 0.0.0.0 --port 8786
        --no-dashboard --dashboard-address 127.0.0.1:8787
    environment: *dask
    volumes: ["keys:/keys"]
    networks: [dask]
    healthcheck:
      <<: *health
      test: [CMD, curl, --fail, --silent, --noproxy, 127.0.0.1, "http://127.0.0.1:8787/health"]

  worker:
    <<: *macrovol
    command: [dask, worker, "tls://scheduler:8786", --nthreads, "1", --memory-limit, 2GB, --no-dashboard, --dashboard-address, "127.0.0.1:8790"]
    environment:
      <<: *dask
      MACROVOL_CACHE: /data/cache
    env_file: [{ path: deploy/secrets.env, required: false }]
    volumes: ["data:/data", "keys:/keys:ro"]
    networks: [dask]
    deploy: { mode: replicated, replicas: 2 }
    depends_on:
      scheduler: { condition: service_healthy }
    healthcheck:
      <<: *health
      test: [CMD, curl, --fail, --silent, --noproxy, 127.0.0.1, "http://127.0.0.1:8790/health"]

networks:
  database: { internal: true }
  control: {}
  dask: {}
  readers: {}

volumes:
  database: {}
  prefect: {}
  data: {}
  keys: {}
