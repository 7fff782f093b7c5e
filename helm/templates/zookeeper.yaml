{{- define "flashfleet.zookeeperConfig" -}}
{{- $self := list . "zookeeper" }}
{{- $zookeeper := .Values.zookeeper -}}
dataDir=/var/lib/zookeeper
tickTime=1000
initLimit=30
syncLimit=10
maxSessionTimeout=60000
maxClientCnxns=0
preAllocSize=4096
autopurge.purgeInterval=24
admin.enableServer=false
standaloneEnabled=false
{{- range until (int $zookeeper.replicas) }}
server.{{ add1 . }}={{ include "flashfleet.name" $self }}-{{ . }}.{{ include "flashfleet.domain" $self }}:{{ $zookeeper.quorumPort }}:{{ $zookeeper.electionPort }}
{{- end }}
{{- if .Values.tls.enabled }}
secureClientPort={{ $zookeeper.port }}
serverCnxnFactory=org.apache.zookeeper.server.NettyServerCnxnFactory
sslQuorum=true
sslQuorumReloadCertFiles=true
client.certReload=true
{{- range list "ssl" "ssl.quorum" }}
{{ . }}.keyStore.location=/etc/flashfleet/tls/identity.pem
{{ . }}.trustStore.location=/etc/flashfleet/tls/ca.pem
{{ . }}.clientHostnameVerification=false
{{- end }}
{{- else }}
clientPort={{ $zookeeper.port }}
{{- end }}
{{- end }}

{{- $self := list . "zookeeper" }}
{{- $zookeeper := .Values.zookeeper }}
{{- if not $zookeeper.external }}
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "flashfleet.metadata" $self | nindent 2 }}
data:
  zoo.cfg: |
    {{- include "flashfleet.zookeeperConfig" . | nindent 4 }}
---
{{ include "flashfleet.headlessService" $self }}
  ports:
    - {name: client, port: {{ $zookeeper.port }}}
---
{{ include "flashfleet.disruptionBudget" $self }}
---
# Any of the fleet's certificates would pass on the servers' own ports, so only servers reach them.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "flashfleet.metadata" $self | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- include "flashfleet.selector" $self | nindent 6 }}
  ingress:
    - ports: [{port: {{ $zookeeper.port }}}]
    - from:
        - podSelector:
            matchLabels:
              {{- include "flashfleet.selector" $self | nindent 14 }}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  {{- include "flashfleet.metadata" $self | nindent 2 }}
spec:
  serviceName: {{ include "flashfleet.name" $self }}
  replicas: {{ $zookeeper.replicas }}
  podManagementPolicy: Parallel
  # The probe sees an open port, not a quorum. This gives a restarted server time to rejoin.
  minReadySeconds: 30
  selector:
    matchLabels:
      {{- include "flashfleet.selector" $self | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "flashfleet.selector" $self | nindent 8 }}
      annotations:
        checksum/config: {{ include "flashfleet.zookeeperConfig" . | sha256sum | quote }}
    spec:
      {{- include "flashfleet.unprivilegedPod" $self | nindent 6 }}
      containers:
        # Apache's own server, from the jar that Flashfleet ships.
        - name: zookeeper
          {{- include "flashfleet.unprivilegedContainer" . | nindent 10 }}
          command:
            - sh
            - -ec
            - |
              expr "${POD_NAME##*-}" + 1 >/var/lib/zookeeper/myid
              exec /opt/flashfleet/runtime/bin/java -XX:+UseSerialGC -XX:MaxRAMPercentage=60 -Xms32m \
                -XX:+ExitOnOutOfMemoryError --enable-native-access=ALL-UNNAMED \
                --sun-misc-unsafe-memory-access=allow \
                -cp /opt/flashfleet/app/flashfleet.jar \
                org.apache.zookeeper.server.quorum.QuorumPeerMain /etc/flashfleet/config/zoo.cfg
          ports:
            - {name: client, containerPort: {{ $zookeeper.port }}}
          # The server logs each probe of its TLS port as an error, so it is probed only at the start.
          startupProbe:
            tcpSocket: {port: client}
            periodSeconds: 5
            failureThreshold: 60
          resources: {{ toJson $zookeeper.resources }}
          volumeMounts:
            - {name: config, mountPath: /etc/flashfleet/config, readOnly: true}
            - {name: data, mountPath: /var/lib/zookeeper}
            - {name: tmp, mountPath: /tmp}
            {{- if .Values.tls.enabled }}
            - {name: tls, mountPath: /etc/flashfleet/tls, readOnly: true}
            {{- end }}
      volumes:
        - name: config
          configMap: {name: {{ include "flashfleet.name" $self }}}
        - name: tmp
          emptyDir: {}
        {{- if .Values.tls.enabled }}
        - name: tls
          secret: {secretName: {{ quote .Values.tls.zookeeperSecret }}, defaultMode: 0440}
        {{- end }}
  volumeClaimTemplates:
    - metadata: {name: data}
      spec:
        accessModes: [ReadWriteOnce]
        {{- with $zookeeper.storageClassName }}
        storageClassName: {{ quote . }}
        {{- end }}
        resources:
          requests: {storage: {{ quote $zookeeper.storage }}}
{{- end }}
