# From the root of the repository: docker build -f deploy/Dockerfile -t rotorwatch:0.2.0 .
FROM rust:1.95-bookworm AS build
WORKDIR /source
COPY . .
RUN cargo install --locked --path crates/cli --root /installed

FROM debian:bookworm-slim
RUN apt-get update \
    && apt-get install --yes --no-install-recommends ca-certificates \
    && rm -rf /var/lib/apt/lists/* \
    && install -d -o 10001 -g 10001 /var/lib/rotorwatch /var/lib/rotorwatch/objects
COPY --from=build /installed/bin/rotorwatch /usr/local/bin/
USER 10001:10001
ENV ROTORWATCH_DATA_DIR=/var/lib/rotorwatch
ENTRYPOINT ["rotorwatch"]
