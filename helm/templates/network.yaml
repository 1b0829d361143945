{{- if .Values.networkPolicy.enabled }}
{{- range $service := list "registry" "trainer" "inference" "detector" "console" }}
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
  egress:
    - ports: [{port: 53, protocol: UDP}, {port: 53, protocol: TCP}]
    - ports: [{port: 7350}]
      to:
        - podSelector:
            matchLabels:
              {{- include "rotorwatch.release" $ | nindent 14 }}
    {{- if has $service (list "registry" "trainer" "detector") }}
    {{- range $.Values.networkPolicy.egress }}
    - {{ toJson . }}
    {{- end }}
    {{- end }}
{{- end }}
{{- end }}
