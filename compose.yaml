# The demo, on its scripted model. It asks for no credentials, so only this machine may reach it.
#   docker compose up --build                      one process on SQLite, at port 8000
#   docker compose --profile cluster up --build    also two replicas behind nginx, at port 8080
services:
  footlights:
    build: .
    command: ["demo", "--insecure"]
    ports:
      - "127.0.0.1:8000:8000"
    volumes:
      - data:/data
    restart: unless-stopped
    stop_grace_period: 30s # More than FOOTLIGHTS_SHUTDOWN_SECONDS.

  replica-1: &replica
    profiles: [cluster]
    build: .
    command: ["demo", "--insecure"]
    environment:
      FOOTLIGHTS_DATABASE_URL: postgresql://footlights:${POSTGRES_PASSWORD:-footlights}@postgres/footlights
      FOOTLIGHTS_REDIS_URL: redis://redis
    depends_on:
      postgres: { condition: service_healthy }
      redis: { condition: service_started }
    restart: unless-stopped
    stop_grace_period: 30s

  replica-2: *replica

  nginx:
    profiles: [cluster]
    image: nginx:1.28-alpine
    ports:
      - "127.0.0.1:8080:8080"
    volumes:
      - ./docker/nginx.conf:/etc/nginx/nginx.conf:ro
    depends_on: # It looks their addresses up only as it starts.
      replica-1: { condition: service_healthy, restart: true }
      replica-2: { condition: service_healthy, restart: true }
    restart: unless-stopped

  postgres:
    profiles: [cluster]
    image: postgres:17-alpine
    environment:
      POSTGRES_USER: footlights
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:-footlights}
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      test: ["CMD", "pg_isready", "--host", "127.0.0.1", "--username", "footlights"]
      interval: 2s
      retries: 30
    restart: unless-stopped

  redis:
    profiles: [cluster]
    image: redis:7-alpine
    command: ["redis-server", "--save", ""] # It carries only wake-ups.
    restart: unless-stopped

volumes:
  data:
  postgres:
