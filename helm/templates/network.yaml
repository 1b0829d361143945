{{- if .Values.networkPolicy.enabled }}
{{- $workloads := list "registry" "trainer" "inference" "detector" "console" }}
{{- if (.Values.backup).url }}
{{- $workloads = append $workloads "backup" }}
{{- end }}
{{- range $name, $_ := .Values.feeds }}
{{- $workloads = append $workloads (print "feed-" $name) }}
{{- end }}
{{- range $service := $workloads }}
{{- $isFeed := hasPrefix "feed-" $service }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "rotorwatch.metadata" (list $ $service) | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- include "rotorwatch.selector" (list $ $service) | nindent 6 }}
  policyTypes: [Ingress, Egress]
  {{- if not (or $isFeed (eq $service "backup")) }}
  ingress:
    {{- if ne $service "trainer" }}
    - ports: [{port: main}]
      from:
        - podSelector:
            matchLabels:
              {{- include "rotorwatch.release" $ | nindent 14 }}
        {{- range $.Values.networkPolicy.clients }}
        - {{ toJson . }}
        {{- end }}
    {{- end }}
    {{- with $.Values.networkPolicy.monitors }}
    - ports: [{port: metrics}]
      from: {{ toJson . }}
    {{- end }}
  {{- end }}
  egress:
    - ports: [{port: 53, protocol: UDP}, {port: 53, protocol: TCP}]
    - ports: [{port: 7350}]
      to:
        - podSelector:
            matchLabels:
              {{- include "rotorwatch.release" $ | nindent 14 }}
    {{- if or $isFeed (include "rotorwatch.usesStore" (list $ $service)) }}
    {{- range $.Values.networkPolicy.egress }}
    - {{ toJson . }}
    {{- end }}
    {{- end }}
{{- end }}
{{- end }}
