{{/* Templates that concern one component take (list $ COMPONENT). */}}

{{- define "flashfleet.name" -}}
{{ (first .).Release.Name | trunc 40 | trimSuffix "-" }}-{{ last . }}
{{- end }}

{{/* The domain under which a component's pods have their names. */}}
{{- define "flashfleet.domain" -}}
{{ include "flashfleet.name" . }}.{{ (first .).Release.Namespace }}.svc.{{ (first .).Values.clusterDomain }}
{{- end }}

{{- define "flashfleet.selector" -}}
app.kubernetes.io/name: flashfleet
app.kubernetes.io/instance: {{ (first .).Release.Name | quote }}
app.kubernetes.io/component: {{ last . }}
{{- end }}

{{- define "flashfleet.metadata" -}}
name: {{ include "flashfleet.name" . }}
namespace: {{ (first .).Release.Namespace | quote }}
labels:
  {{- include "flashfleet.selector" . | nindent 2 }}
  app.kubernetes.io/version: {{ (first .).Chart.AppVersion | quote }}
  app.kubernetes.io/managed-by: {{ (first .).Release.Service }}
{{- end }}

{{- define "flashfleet.image" -}}
image: {{ printf "%s:%s" .Values.image.repository (.Values.image.tag | default .Chart.AppVersion) | quote }}
imagePullPolicy: {{ .Values.image.pullPolicy }}
{{- end }}

{{- define "flashfleet.pod" -}}
{{- $values := get (first .).Values (last .) -}}
automountServiceAccountToken: false
enableServiceLinks: false
nodeSelector: {{ toJson $values.nodeSelector }}
tolerations: {{ toJson $values.tolerations }}
{{- with (first .).Values.image.pullSecrets }}
imagePullSecrets:
  {{- range . }}
  - name: {{ quote . }}
  {{- end }}
{{- end }}
{{- end }}

{{/* For the pods that need nothing of their node, and should not share one. */}}
{{- define "flashfleet.unprivilegedPod" -}}
{{ include "flashfleet.pod" . }}
securityContext:
  runAsNonRoot: true
  runAsUser: 65534
  runAsGroup: 65534
  fsGroup: 65534
  seccompProfile: {type: RuntimeDefault}
affinity:
  podAntiAffinity:
    preferredDuringSchedulingIgnoredDuringExecution:
      - weight: 100
        podAffinityTerm:
          topologyKey: kubernetes.io/hostname
          labelSelector:
            matchLabels:
              {{- include "flashfleet.selector" . | nindent 14 }}
{{- end }}

{{- define "flashfleet.unprivilegedContainer" -}}
{{ include "flashfleet.image" . }}
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: {drop: [ALL]}
env:
  - name: POD_NAME
    valueFrom: {fieldRef: {fieldPath: metadata.name}}
{{- end }}

{{/* The config keys that agents and coordinators share. */}}
{{- define "flashfleet.fleetConfig" -}}
{{- $zookeeper := .Values.zookeeper }}
{{- $component := list . "zookeeper" }}
{{- $hosts := list }}
{{- range until (int $zookeeper.replicas) }}
{{- $hosts = printf "%s-%d.%s:%d" (include "flashfleet.name" $component) . (include "flashfleet.domain" $component) (int $zookeeper.port) | append $hosts }}
{{- end -}}
zookeeper: {{ $zookeeper.external | default (join "," $hosts) | quote }}
{{- if .Values.tls.enabled }}
tls-dir: /etc/flashfleet/tls
zookeeper-plaintext: {{ and $zookeeper.plaintext (ne $zookeeper.external "") }}
{{- else }}
insecure: true
{{- end }}
{{- end }}

{{- define "flashfleet.disruptionBudget" -}}
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  {{- include "flashfleet.metadata" . | nindent 2 }}
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      {{- include "flashfleet.selector" . | nindent 6 }}
{{- end }}

{{/* Pods must find each other by name before they are ready. The ports follow this template. */}}
{{- define "flashfleet.headlessService" -}}
apiVersion: v1
kind: Service
metadata:
  {{- include "flashfleet.metadata" . | nindent 2 }}
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    {{- include "flashfleet.selector" . | nindent 4 }}
{{- end }}
