# Each key is a flag of flashfleet-coordinator(1). After a change:
#   systemctl restart flashfleet-coordinator

state-dir: /var/lib/flashfleet-coordinator

# Required: where agents and operators call.
#listen: 0.0.0.0:7500

# The address to give out, which the certificate must bear. Default: the host name.
#advertise: coord.example.net:7500

# Required: a directory from `flashfleet certs issue --role admin`, owned by root.
#tls-dir: /etc/flashfleet/coordinator-tls

# Required: either a ZooKeeper server in this process, or an ensemble.
#embedded-zookeeper: 0.0.0.0:2181
#zookeeper: zk1:2181,zk2:2181,zk3:2181

# `advise` only records which VMs should move. `automatic` moves them.
#mode: advise

# A host is overloaded when its VMs' demand passes this share of its flash.
#threshold: 90%

# Serves /metrics, and the dashboard to callers on loopback.
#http: 127.0.0.1:9500
