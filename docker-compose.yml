# docker compose up --build --detach, then open http://localhost:8000
x-locked-down: &locked-down
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped
  stop_grace_period: 70s
  logging:
    options: { max-size: 10m, max-file: "3" }

services:
  variate:
    <<: *locked-down
    build: .
    environment:
      VARIATE_API_KEYS: ${VARIATE_API_KEYS:-}
      VARIATE_CORS_ORIGINS: ${VARIATE_CORS_ORIGINS:-}
    deploy:
      replicas: 2
      resources:
        limits: { memory: 2g }

  nginx:
    <<: *locked-down
    image: docker.io/library/nginx:1.28.0-alpine
    user: "101:101"
    ports: ["8000:8080"]
    volumes: ["./deploy/nginx.conf:/etc/nginx/nginx.conf:ro"]
    depends_on:
      # nginx looks the replicas up once, so it restarts whenever they are replaced.
      variate: { condition: service_healthy, restart: true }
