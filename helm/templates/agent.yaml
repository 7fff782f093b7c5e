{{- define "flashfleet.agentConfig" -}}
{{- $agent := .Values.agent -}}
state-dir: {{ quote $agent.stateDir }}
flash: {{ quote $agent.flash.path }}
{{- with $agent.flash.size }}
flash-size: {{ quote . }}
{{- end }}
image-root: {{ toJson $agent.imageRoots }}
socket: {{ printf "%s/nbd.sock" $agent.socketDir | quote }}
admin-socket: {{ printf "%s/admin.sock" $agent.socketDir | quote }}
socket-group: {{ int $agent.socketGroup }}
{{ include "flashfleet.fleetConfig" . }}
{{- with $agent.config }}
{{ toYaml . }}
{{- end }}
{{- end }}

{{- $self := list . "agent" }}
{{- $agent := .Values.agent }}
{{- $tls := .Values.tls }}
{{- $usesSecret := and $tls.enabled (not $tls.agentHostPath) }}
{{- /* A missing directory of images or of flash is more likely a missing mount than a new node. */}}
{{- $hostPaths := dict }}
{{- range $agent.imageRoots }}{{ $_ := set $hostPaths (clean .) "Directory" }}{{ end }}
{{- $_ := set $hostPaths (hasPrefix "/dev/" $agent.flash.path | ternary "/dev" (dir $agent.flash.path)) "Directory" }}
{{- range compact (list $agent.stateDir $agent.socketDir $agent.libvirtSocketDir) }}
{{- $_ := set $hostPaths (clean .) "DirectoryOrCreate" }}
{{- end }}
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "flashfleet.metadata" $self | nindent 2 }}
data:
  agent.yaml: |
    {{- include "flashfleet.agentConfig" . | nindent 4 }}
---
{{ include "flashfleet.headlessService" $self }}
  ports:
    - {name: http, port: {{ $agent.httpPort }}}
---
apiVersion: apps/v1
kind: DaemonSet
metadata:
  {{- include "flashfleet.metadata" $self | nindent 2 }}
spec:
  selector:
    matchLabels:
      {{- include "flashfleet.selector" $self | nindent 6 }}
  updateStrategy:
    type: {{ $agent.updateStrategy }}
  template:
    metadata:
      labels:
        {{- include "flashfleet.selector" $self | nindent 8 }}
      annotations:
        checksum/config: {{ include "flashfleet.agentConfig" . | sha256sum | quote }}
    spec:
      {{- include "flashfleet.pod" $self | nindent 6 }}
      priorityClassName: {{ quote $agent.priorityClassName }}
      # A migration's two ends keep each other's address across restarts.
      hostNetwork: true
      dnsPolicy: ClusterFirstWithHostNet
      terminationGracePeriodSeconds: 90
      {{- if $usesSecret }}
      initContainers:
        # Links, unlike copies, follow the secret when a certificate is renewed.
        - name: choose-identity
          {{- include "flashfleet.image" . | nindent 10 }}
          command:
            - sh
            - -ec
            - |
              cd /etc/flashfleet/tls
              ln -sf "/etc/flashfleet/secret/node-$NODE_NAME.pem" identity.pem
              ln -sf /etc/flashfleet/secret/ca.pem /etc/flashfleet/secret/zookeeper.secret .
              [ -e identity.pem ] || { echo "Add node-$NODE_NAME.pem to the agents' secret." >&2; exit 1; }
          env:
            - name: NODE_NAME
              valueFrom: {fieldRef: {fieldPath: spec.nodeName}}
          volumeMounts:
            - {name: tls, mountPath: /etc/flashfleet/tls}
            - {name: secret, mountPath: /etc/flashfleet/secret, readOnly: true}
      {{- end }}
      containers:
        - name: agent
          {{- include "flashfleet.image" . | nindent 10 }}
          args:
            - agent
            - --config=/etc/flashfleet/config/agent.yaml
            - --name=$(NODE_NAME)
            - --listen=$(NODE_IP):{{ $agent.port }}
            - --http=$(NODE_IP):{{ $agent.httpPort }}
          env:
            - name: NODE_NAME
              valueFrom: {fieldRef: {fieldPath: spec.nodeName}}
            - name: NODE_IP
              valueFrom: {fieldRef: {fieldPath: status.hostIP}}
            - name: FLASHFLEET_AGENT
              value: {{ printf "unix:%s/admin.sock" $agent.socketDir | quote }}
          # Block devices need this, and the default seccomp profiles forbid io_uring.
          securityContext: {privileged: true}
          ports:
            - {name: grpc, containerPort: {{ $agent.port }}}
            - {name: http, containerPort: {{ $agent.httpPort }}}
          startupProbe:
            tcpSocket: {port: http}
            periodSeconds: 2
            failureThreshold: 300
          # /health fails for causes that a restart does not mend, so it decides readiness only.
          readinessProbe:
            httpGet: {path: /health, port: http}
            timeoutSeconds: 5
          livenessProbe:
            tcpSocket: {port: http}
            timeoutSeconds: 5
            failureThreshold: 6
          resources: {{ toJson $agent.resources }}
          volumeMounts:
            - {name: config, mountPath: /etc/flashfleet/config, readOnly: true}
            {{- if $tls.enabled }}
            - {name: tls, mountPath: /etc/flashfleet/tls, readOnly: true}
            {{- end }}
            {{- if $usesSecret }}
            - {name: secret, mountPath: /etc/flashfleet/secret, readOnly: true}
            {{- end }}
            {{- range $path, $_ := $hostPaths }}
            - name: host-{{ sha256sum $path | trunc 8 }}
              mountPath: {{ quote $path }}
              mountPropagation: HostToContainer
            {{- end }}
      volumes:
        - name: config
          configMap: {name: {{ include "flashfleet.name" $self }}}
        {{- if $usesSecret }}
        - name: tls
          emptyDir: {}
        - name: secret
          secret: {secretName: {{ quote $tls.agentSecret }}, defaultMode: 0400}
        {{- else if $tls.enabled }}
        - name: tls
          hostPath: {path: {{ quote $tls.agentHostPath }}, type: Directory}
        {{- end }}
        {{- range $path, $type := $hostPaths }}
        - name: host-{{ sha256sum $path | trunc 8 }}
          hostPath: {path: {{ quote $path }}, type: {{ $type }}}
        {{- end }}
