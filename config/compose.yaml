# Two replicas on one PostgreSQL, at 127.0.0.1:8080 and 127.0.0.1:8081. From the repository's root:
#   POSTGRES_PASSWORD=... VARALLOC_API_KEYS=team:... docker compose -f config/compose.yaml up --build
# The password goes into a URL, so keep it to letters and digits.
name: varalloc

x-replica: &replica
  build: ..
  environment:
    VARALLOC_DATABASE: postgres://varalloc:${POSTGRES_PASSWORD:?set a database password}@postgres/varalloc
    VARALLOC_API_KEYS: ${VARALLOC_API_KEYS:?set tenant:key pairs}
  depends_on:
    postgres:
      condition: service_healthy
  # Above the service's own grace of 20 s.
  stop_grace_period: 25s
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]

services:
  first:
    <<: *replica
    ports: ["127.0.0.1:8080:8080"]
  second:
    <<: *replica
    ports: ["127.0.0.1:8081:8080"]
  postgres:
    image: postgres:17
    environment:
      POSTGRES_USER: varalloc
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set a database password}
    volumes: ["jobs:/var/lib/postgresql/data"]
    healthcheck:
      test: [CMD, pg_isready, --host=127.0.0.1, --username=varalloc]
      interval: 2s
      retries: 30
    restart: unless-stopped

volumes:
  jobs:
