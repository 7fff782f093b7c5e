# Each key is a flag of flashfleet-agent(1). After a change:
#   flashfleet agent --config /etc/flashfleet/agent.yaml --check
#   systemctl restart flashfleet-agent

# Required: a block device or a file for the cache. A file that does not exist yet needs a size.
#flash: /dev/disk/by-id/nvme-example-part2
#flash-size: 100G

# Images and their backing files must lie under one of these.
image-root: [/var/lib/libvirt/images]

# The group that QEMU runs in. Its members can read and write every disk.
socket-group: libvirt-qemu

# Unique in the fleet, and never changed after the first start. Default: the host name.
#name: hv1

# To join a fleet, set these four, as in /usr/share/doc/flashfleet/docs/fleet.md.
#zookeeper: coord.example.net:2181
#listen: 0.0.0.0:7400
#advertise: hv1.example.net:7400
#tls-dir: /etc/flashfleet/tls

# How other hosts reach this one's libvirt, for the moves that a coordinator orders.
#label: {libvirt-uri: "qemu+ssh://hv1.example.net/system"}

# The limit on all of this host's cache migrations together. Default: none.
#host-migration-rate: 200MB/s

# Serves /metrics and /health, with no authentication.
#http: 127.0.0.1:9400
