{{- define "flashfleet.coordinatorConfig" -}}
state-dir: /tmp/state
listen: 0.0.0.0:{{ .Values.coordinator.port }}
http: 0.0.0.0:{{ .Values.coordinator.httpPort }}
{{ include "flashfleet.fleetConfig" . }}
{{- with .Values.coordinator.config }}
{{ toYaml . }}
{{- end }}
{{- end }}

{{- $self := list . "coordinator" }}
{{- $coordinator := .Values.coordinator }}
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "flashfleet.metadata" $self | nindent 2 }}
data:
  coordinator.yaml: |
    {{- include "flashfleet.coordinatorConfig" . | nindent 4 }}
---
{{ include "flashfleet.headlessService" $self }}
  ports:
    - {name: grpc, port: {{ $coordinator.port }}}
    - {name: http, port: {{ $coordinator.httpPort }}}
---
{{ include "flashfleet.disruptionBudget" $self }}
---
# Coordinators keep nothing. They are a StatefulSet for the stable names in their certificate.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  {{- include "flashfleet.metadata" $self | nindent 2 }}
spec:
  serviceName: {{ include "flashfleet.name" $self }}
  replicas: {{ $coordinator.replicas }}
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      {{- include "flashfleet.selector" $self | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "flashfleet.selector" $self | nindent 8 }}
      annotations:
        checksum/config: {{ include "flashfleet.coordinatorConfig" . | sha256sum | quote }}
    spec:
      {{- include "flashfleet.unprivilegedPod" $self | nindent 6 }}
      containers:
        - name: coordinator
          {{- include "flashfleet.unprivilegedContainer" . | nindent 10 }}
            - name: FLASHFLEET_COORDINATOR
              value: $(POD_NAME).{{ include "flashfleet.domain" $self }}:{{ $coordinator.port }}
            {{- if .Values.tls.enabled }}
            - name: FLASHFLEET_TLS_DIR
              value: /etc/flashfleet/tls
            {{- end }}
          args:
            - coordinator
            - --config=/etc/flashfleet/config/coordinator.yaml
            - --advertise=$(FLASHFLEET_COORDINATOR)
          ports:
            - {name: grpc, containerPort: {{ $coordinator.port }}}
            - {name: http, containerPort: {{ $coordinator.httpPort }}}
          startupProbe:
            tcpSocket: {port: http}
            periodSeconds: 2
            failureThreshold: 90
          readinessProbe:
            httpGet: {path: /metrics, port: http}
            timeoutSeconds: 5
          livenessProbe:
            tcpSocket: {port: http}
            timeoutSeconds: 5
          resources: {{ toJson $coordinator.resources }}
          volumeMounts:
            - {name: config, mountPath: /etc/flashfleet/config, readOnly: true}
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
          secret: {secretName: {{ quote .Values.tls.coordinatorSecret }}, defaultMode: 0440}
        {{- end }}
