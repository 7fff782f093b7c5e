# After bin/package: docker build -f packaging/Dockerfile --build-arg VERSION=0.1.0 -t flashfleet:0.1.0 dist
FROM debian:bookworm-slim
ARG VERSION

# The agent runs virsh for the moves that a coordinator orders.
RUN apt-get update \
    && apt-get install -y --no-install-recommends libvirt-clients \
    && rm -rf /var/lib/apt/lists/*

ADD flashfleet-${VERSION}.tar.gz /opt/
RUN ln -s flashfleet-${VERSION} /opt/flashfleet

ENV PATH=/opt/flashfleet/bin:$PATH LANG=C.UTF-8
ENTRYPOINT ["/opt/flashfleet/bin/flashfleet"]
CMD ["--help"]
