# Each key is a flag of flashfleet-coordinator(1). After a change:
#   systemctl restart flashfleet-coordinator

state-dir: /var/lib/flashfleet-coordinator

# Required: where agents and operators call.
#listen: coord.example.net:7500

# Required: a directory from `flashfleet certs issue --role admin`, owned by root.
#tls-dir: /etc/flashfleet/coordinator-tls

# Required: either a ZooKeeper server in this process, or an ensemble.
#embedded-zookeeper: coord.example.net:2181
#zookeeper: zk1:2181,zk2:2181,zk3:2181

# `advise` only records which VMs should move. `automatic` moves them.
#mode: advise

# A host is overloaded when its VMs' demand passes this share of its flash.
#threshold: 90%

# Serves /metrics, and the dashboard to callers on loopback.
#http: 127.0.0.1:9500
