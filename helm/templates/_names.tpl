{{/* The release's name, truncated to leave room for the chart's longest suffix and the one that a StatefulSet adds. */}}
{{- define "rotorwatch.name" -}}
{{ .Release.Name | trunc 40 | trimSuffix "-" }}
{{- end }}

{{- define "rotorwatch.release" -}}
app.kubernetes.io/name: rotorwatch
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{/* The argument of this template and the next three is a list of the chart's context and a service's name. */}}
{{- define "rotorwatch.selector" -}}
{{ include "rotorwatch.release" (first .) }}
app.kubernetes.io/component: {{ last . }}
{{- end }}

{{- define "rotorwatch.metadata" -}}
name: {{ include "rotorwatch.name" (first .) }}-{{ last . }}
namespace: {{ (first .).Release.Namespace | quote }}
labels:
  {{- include "rotorwatch.release" (first .) | nindent 2 }}
  app.kubernetes.io/version: {{ (first .).Chart.AppVersion | quote }}
  app.kubernetes.io/managed-by: {{ (first .).Release.Service }}
{{- end }}

{{- define "rotorwatch.host" -}}
{{ include "rotorwatch.name" (first .) }}-{{ last . }}.{{ (first .).Release.Namespace }}.svc
{{- end }}

{{- define "rotorwatch.url" -}}
{{ ternary "https" "http" (first .).Values.tls.enabled }}://{{ include "rotorwatch.host" . }}:7350
{{- end }}

{{/* The names for which the chart's certificate is valid, separated by commas. */}}
{{- define "rotorwatch.certificateNames" -}}
{{- $names := list "localhost" "127.0.0.1" (print "*." (include "rotorwatch.host" (list . "shards"))) }}
{{- range $service := list "registry" "detector" "inference" "replicas" "console" }}
{{- $names = append $names (print (include "rotorwatch.name" $) "-" $service) }}
{{- $names = append $names (include "rotorwatch.host" (list $ $service)) }}
{{- end }}
{{- concat $names .Values.tls.extraNames | uniq | join "," }}
{{- end }}

{{- define "rotorwatch.tokenSecret" -}}
{{ .Values.auth.existingSecret | default (print (include "rotorwatch.name" .) "-auth") }}
{{- end }}

{{- define "rotorwatch.tlsSecret" -}}
{{ .Values.tls.existingSecret | default (print (include "rotorwatch.name" .) "-tls") }}
{{- end }}
