{{/*
With `helm upgrade --reuse-values`, a value that the installed chart did not have gets no default. Every template must
therefore work when such a value is missing.
*/}}

{{/* A pod's labels and annotations. The argument is a list of the chart's context, a component, its values and its annotations. */}}
{{- define "rotorwatch.podMetadata" -}}
{{- $ := index . 0 }}
{{- $settings := index . 2 }}
{{- $selector := include "rotorwatch.selector" (list $ (index . 1)) | fromYaml }}
{{- $labels := mergeOverwrite dict ($.Values.podLabels | default dict) ($settings.podLabels | default dict) $selector }}
{{- $annotations := mergeOverwrite dict (index . 3) ($.Values.podAnnotations | default dict) ($settings.podAnnotations | default dict) -}}
labels: {{ toJson $labels }}
annotations: {{ toJson $annotations }}
{{- end }}

{{/* The settings that every pod shares. The argument is the chart's context. */}}
{{- define "rotorwatch.podBasics" -}}
# Kubernetes would otherwise set environment variables for each Service. Their names could be mistaken for
# Rotorwatch's own ROTORWATCH_* settings.
enableServiceLinks: false
imagePullSecrets: {{ toJson .Values.image.pullSecrets }}
securityContext:
  runAsNonRoot: true
  runAsUser: 10001
  runAsGroup: 10001
  fsGroup: 10001
  seccompProfile: {type: RuntimeDefault}
{{- end }}

{{/* The nodeSelector and tolerations of a Job or a feed, which default to the registry's. The argument is a list of the
chart's context and the values of the Job or feed. */}}
{{- define "rotorwatch.jobPlacement" -}}
nodeSelector: {{ (last .).nodeSelector | default (first .).Values.registry.nodeSelector | toJson }}
tolerations: {{ (last .).tolerations | default (first .).Values.registry.tolerations | toJson }}
{{- end }}

{{/* The argument of this template and the next is a list of the chart's context and a workload. */}}
{{- define "rotorwatch.volumes" -}}
{{- $ := first . }}
{{- $workload := last . }}
{{- $settings := get $.Values $workload -}}
- {name: tmp, emptyDir: {}}
{{- if ne $workload "console" }}
- name: auth
  secret:
    secretName: {{ include "rotorwatch.tokenSecret" $ }}
    defaultMode: 288
    items: [{key: service-token, path: service-token}]
{{- end }}
{{- if $.Values.tls.enabled }}
- name: tls
  secret:
    secretName: {{ include "rotorwatch.tlsSecret" $ }}
    defaultMode: 288
    # Mount only these keys. The Secret may also hold the certificate authority's private key, which no pod may
    # read.
    items: [{key: tls.crt, path: tls.crt}, {key: tls.key, path: tls.key}, {key: ca.crt, path: ca.crt}]
{{- end }}
{{- range concat ($.Values.extraVolumes | default list) ($settings.extraVolumes | default list) }}
- {{ toJson . }}
{{- end }}
{{- end }}

{{- define "rotorwatch.pod" -}}
{{- $ := first . }}
{{- $service := last . }}
{{- $settings := get $.Values $service }}
{{- $annotations := dict "prometheus.io/scrape" "true" "prometheus.io/port" "7390" "rotorwatch/reloads-credentials" "true" -}}
metadata:
  {{- include "rotorwatch.podMetadata" (list $ $service $settings $annotations) | nindent 2 }}
spec:
  {{- if include "rotorwatch.usesStore" . }}
  serviceAccountName: {{ include "rotorwatch.name" $ }}-objects
  {{- end }}
  automountServiceAccountToken: false
  {{- include "rotorwatch.podBasics" $ | nindent 2 }}
  nodeSelector: {{ toJson $settings.nodeSelector }}
  tolerations: {{ toJson $settings.tolerations }}
  {{- if and ($settings.gpu).enabled ($settings.gpu).runtimeClassName }}
  runtimeClassName: {{ $settings.gpu.runtimeClassName }}
  {{- end }}
  {{- $backup := $.Values.backup | default dict }}
  {{- if and $settings.storage $backup.url (dig "restore" true $backup) }}
  initContainers:
    - name: restore
      args:
        - restore
        - {{ quote $backup.url }}
        - --only={{ $service }}
        - --data-dir=/var/lib/rotorwatch
        - --if-empty
      {{- include "rotorwatch.container" . | nindent 6 }}
  {{- end }}
  containers:
    - name: {{ $service }}
      args:
        {{- include "rotorwatch.args" . | trim | nindent 8 }}
      {{- include "rotorwatch.container" . | nindent 6 }}
      ports:
        - {name: main, containerPort: {{ ternary 7380 7350 (eq $service "console") }}}
        - {name: metrics, containerPort: 7390}
      startupProbe:
        httpGet: {path: /livez, port: metrics}
        periodSeconds: 2
        failureThreshold: 150
      livenessProbe:
        httpGet: {path: /livez, port: metrics}
        timeoutSeconds: 5
      readinessProbe:
        httpGet: {path: /readyz, port: metrics}
        periodSeconds: 5
        timeoutSeconds: 5
  volumes:
    {{- include "rotorwatch.volumes" . | nindent 4 }}
{{- end }}
