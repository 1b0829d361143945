# Runs the five services and NATS on one machine, with a volume for the object store and no TLS:
#
#   export ROTORWATCH_SERVICE_TOKEN=$(rotorwatch tokens generate)
#   docker compose -f deploy/compose.yaml up --build
#
# The services are published on loopback, at the default ports of `serve`. The profile `feed` adds a feed:
#
#   printf 'ROTORWATCH_FARM=north\nROTORWATCH_TOKEN=%s\n' "$INGEST_TOKEN" > deploy/feed.env
#   FEED_FOLDER=/srv/exports docker compose -f deploy/compose.yaml --profile feed up
#
# For a bucket or a broker, set FEED_SOURCE instead, and add its keys or its login to feed.env.
name: rotorwatch

x-service: &service
  image: rotorwatch:0.2.0
  # Only the registry's service builds the shared image, because several builds would race to write one tag.
  pull_policy: never
  restart: unless-stopped
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  environment:
    ROTORWATCH_SERVICE_TOKEN: ${ROTORWATCH_SERVICE_TOKEN:?make one with rotorwatch tokens generate}
    ROTORWATCH_LISTEN: 0.0.0.0:7350
    ROTORWATCH_METRICS: 0.0.0.0:7390
    ROTORWATCH_OBJECTS: /var/lib/rotorwatch/objects
    ROTORWATCH_NATS_URL: nats://nats:4222
    ROTORWATCH_REGISTRY_URL: http://registry:7350
    ROTORWATCH_INFERENCE_URL: http://inference:7350
    ROTORWATCH_DETECTOR_URL: http://detector:7350

services:
  nats:
    image: nats:2.10
    command: [--jetstream]
    restart: unless-stopped
  registry:
    <<: *service
    build: {context: .., dockerfile: deploy/Dockerfile}
    pull_policy: build
    command: [serve, registry]
    ports: ["127.0.0.1:7350:7350"]
    volumes: ["registry:/var/lib/rotorwatch", "objects:/var/lib/rotorwatch/objects"]
  trainer:
    <<: *service
    command: [serve, trainer]
    volumes: ["objects:/var/lib/rotorwatch/objects"]
  inference:
    <<: *service
    command: [serve, inference]
    ports: ["127.0.0.1:7352:7350"]
  detector:
    <<: *service
    command: [serve, detector]
    ports: ["127.0.0.1:7353:7350"]
    volumes: ["detector:/var/lib/rotorwatch", "objects:/var/lib/rotorwatch/objects"]
  console:
    <<: *service
    command: [serve, console, --console, "0.0.0.0:7380"]
    ports: ["127.0.0.1:7380:7380"]
    environment:
      ROTORWATCH_REGISTRY_URL: http://registry:7350
      ROTORWATCH_DETECTOR_URL: http://detector:7350
  feed:
    <<: *service
    profiles: [feed]
    command: [feed, "${FEED_SOURCE:-/exports}", --name, compose]
    env_file: [{path: feed.env, required: false}]
    environment:
      ROTORWATCH_REGISTRY_URL: http://registry:7350
      ROTORWATCH_DETECTOR_URL: http://detector:7350
    volumes: ["feed:/var/lib/rotorwatch", "${FEED_FOLDER:-./exports}:/exports:ro"]

volumes:
  feed:
  registry:
  detector:
  objects:
