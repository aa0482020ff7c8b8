# Untested: this has not been run under Docker.
# The engine with the demo's prior beside Mosquitto, both reachable from this machine alone:
#   STREAMER_WEB_TOKEN=$(openssl rand -hex 24) docker compose up
services:
  broker:
    image: eclipse-mosquitto:2
    restart: unless-stopped
    ports: ["127.0.0.1:1883:1883"]
    volumes: ["broker:/mosquitto/data"]
    configs: [{ source: broker, target: /mosquitto/config/mosquitto.conf }]
  streamer:
    build: .
    restart: unless-stopped
    depends_on: [broker]
    command: run --prior /models/demo.prior --broker mqtt://broker --state /state --web 0.0.0.0:8780
    environment:
      STREAMER_WEB_TOKEN: ${STREAMER_WEB_TOKEN:?Set the dashboard's token}
    ports: ["127.0.0.1:8780:8780"]
    volumes: ["./models:/models:ro", "state:/state"]

configs:
  broker:
    content: |
      listener 1883
      allow_anonymous true
      max_queued_messages 100000000
      persistence true
      persistence_location /mosquitto/data/

volumes:
  broker:
  state:
