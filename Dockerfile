# The builder needs Rust and a C compiler. The runtime needs libgcc_s and a glibc no older than the builder's, and
# the preStop hook in config/kubernetes.yaml needs `sleep`. Every Debian base has all three.
ARG BUILDER_IMAGE=rust:1.95-bookworm
ARG RUNTIME_IMAGE=debian:bookworm-slim

FROM ${BUILDER_IMAGE} AS builder
WORKDIR /source
COPY Cargo.toml Cargo.lock build.rs README.md ./
COPY benches benches
COPY examples examples
COPY migrations migrations
COPY src src
RUN cargo build --release --locked --bin varalloc \
    && strip target/release/varalloc \
    && mkdir -p /volume/data

FROM ${RUNTIME_IMAGE}
# Roots for PostgreSQL over TLS.
COPY --from=builder /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/ca-certificates.crt
COPY --from=builder /source/target/release/varalloc /usr/local/bin/varalloc
COPY --from=builder --chown=10001:10001 /volume/data /data
USER 10001:10001
WORKDIR /data
VOLUME /data
# The default database is varalloc.db in the working directory, so it lands on the volume.
ENV VARALLOC_LISTEN=0.0.0.0:8080
EXPOSE 8080
HEALTHCHECK --interval=10s --timeout=5s --start-period=30s CMD ["/usr/local/bin/varalloc", "health"]
ENTRYPOINT ["/usr/local/bin/varalloc"]
CMD ["serve"]
