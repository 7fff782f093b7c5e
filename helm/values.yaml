image:
  # No image is published. Build packaging/Dockerfile and push it to your registry.
  repository: flashfleet
  # Default: the chart's appVersion.
  tag: ""
  pullPolicy: IfNotPresent
  pullSecrets: []

clusterDomain: cluster.local

tls:
  # With false, whoever reaches an agent's port can read and write every image.
  enabled: true
  # ca.pem, zookeeper.secret, and for each node its identity.pem under the key node-NAME.pem.
  agentSecret: flashfleet-agent-tls
  # In place of agentSecret: a TLS directory on each node, so that no node holds another's key.
  agentHostPath: ""
  # ca.pem, identity.pem and zookeeper.secret, with the role admin.
  coordinatorSecret: flashfleet-coordinator-tls
  # ca.pem and identity.pem, for the bundled ZooKeeper.
  zookeeperSecret: flashfleet-zookeeper-tls

agent:
  # These paths are on the node, and are the same inside the container.
  flash:
    # A block device under /dev, or a file.
    path: /var/lib/flashfleet/flash
    # Required for a new file. Set it to "" to use all of a device.
    size: 16G
  imageRoots: [/var/lib/libvirt/images]
  stateDir: /var/lib/flashfleet
  socketDir: /run/flashfleet
  # Set it to "" on nodes without libvirt.
  libvirtSocketDir: /run/libvirt
  # The number of QEMU's group on the nodes. This is Debian's and Ubuntu's libvirt-qemu.
  socketGroup: 64055
  # Agents use the node's network.
  port: 7400
  httpPort: 9400
  # Further keys of the agent's config file.
  config: {}
  # Guests pause while their agent restarts. OnDelete leaves the moment to you.
  updateStrategy: RollingUpdate
  priorityClassName: system-node-critical
  nodeSelector:
    flashfleet.io/agent: "true"
  tolerations: []
  # The index grows with the flash, so there is no memory limit.
  resources:
    requests: {cpu: 500m, memory: 512Mi}

coordinator:
  replicas: 2
  port: 7500
  httpPort: 9500
  # Further keys of the coordinator's config file, such as mode: automatic.
  config: {}
  nodeSelector: {}
  tolerations: []
  resources:
    requests: {cpu: 100m, memory: 256Mi}
    limits: {memory: 2Gi}

zookeeper:
  # Your own ensemble, as HOST:PORT,... If this is empty, the chart runs one.
  external: ""
  # For an external ensemble that has no TLS.
  plaintext: false
  # Choose this before the first install: it is the ensemble's membership.
  replicas: 3
  port: 2181
  quorumPort: 2888
  electionPort: 3888
  storage: 1Gi
  storageClassName: ""
  nodeSelector: {}
  tolerations: []
  resources:
    requests: {cpu: 100m, memory: 256Mi}
    limits: {memory: 1Gi}

serviceMonitor:
  # Needs the Prometheus operator.
  enabled: false
  interval: 30s
  labels: {}
