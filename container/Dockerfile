# From the repository's root:
#
#   docker build -f container/Dockerfile -t ctrsql .
#   docker run -p 127.0.0.1:8080:8080 -v "$PWD/models:/models:ro" ctrsql

FROM rust:1.95-bookworm AS build
WORKDIR /source
COPY . .
RUN CARGO_PROFILE_RELEASE_STRIP=symbols cargo install --locked --path . --features cluster --root /installed

FROM debian:bookworm-slim
# For models and logs in buckets.
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /installed/bin/ctrsql /usr/local/bin/
COPY --chmod=755 container/healthcheck /usr/local/bin/
# A new volume takes its owner from the folder that it covers.
RUN install -d -o 10001 -g 10001 /work /stage
USER 10001:10001
WORKDIR /work
EXPOSE 8080
HEALTHCHECK --interval=10s --timeout=5s --start-period=60s CMD ["healthcheck", "http", "127.0.0.1:8080"]
ENTRYPOINT ["ctrsql"]
CMD ["serve", "/models/current.parquet", "--listen", "0.0.0.0:8080"]
