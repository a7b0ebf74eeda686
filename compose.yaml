# The service, PostgreSQL and two training workers. Put both secrets in a file named .env, then: docker compose up --build
x-surestep: &surestep
  build: .
  init: true
  restart: unless-stopped
  stop_grace_period: 30s
  environment:
    SURESTEP_API_KEYS: ${SURESTEP_API_KEYS:?Set SURESTEP_API_KEYS to a long random key}
    SURESTEP_DATABASE_URL: postgresql://surestep@database/surestep
    # Kept out of the URL, so that it may hold any character.
    PGPASSWORD: ${POSTGRES_PASSWORD:?Set POSTGRES_PASSWORD}
  volumes:
    - data:/data

services:
  api:
    <<: *surestep
    command: [serve, --no-worker]
    ports:
      - "127.0.0.1:8000:8000"
    depends_on:
      database:
        condition: service_healthy

  worker:
    <<: *surestep
    command: [worker]
    deploy:
      replicas: 2
    healthcheck:
      disable: true # a worker has no port; the service's /readyz counts the live ones
    depends_on:
      api:
        condition: service_healthy

  database:
    image: postgres:15
    restart: unless-stopped
    environment:
      POSTGRES_USER: surestep
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?Set POSTGRES_PASSWORD}
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, surestep]
      interval: 5s
      retries: 20

volumes:
  data:
  database:
