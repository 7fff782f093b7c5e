{{- if .Values.serviceMonitor.enabled }}
{{- range list "agent" "coordinator" }}
---
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  {{- include "flashfleet.metadata" (list $ .) | nindent 2 }}
    {{- with $.Values.serviceMonitor.labels }}
    {{- toYaml . | nindent 4 }}
    {{- end }}
spec:
  selector:
    matchLabels:
      {{- include "flashfleet.selector" (list $ .) | nindent 6 }}
  endpoints:
    - {port: http, interval: {{ $.Values.serviceMonitor.interval }}}
{{- end }}
{{- end }}
