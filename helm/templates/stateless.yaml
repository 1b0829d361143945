{{- range $service := list "trainer" "inference" "console" }}
{{- $own := get $.Values $service }}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "rotorwatch.metadata" (list $ $service) | nindent 2 }}
spec:
  {{- if not $own.autoscaling.enabled }}
  replicas: {{ $own.replicas }}
  {{- end }}
  selector:
    matchLabels:
      {{- include "rotorwatch.selector" (list $ $service) | nindent 6 }}
  template:
    {{- include "rotorwatch.pod" (list $ $service) | nindent 4 }}
{{- if $own.autoscaling.enabled }}
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  {{- include "rotorwatch.metadata" (list $ $service) | nindent 2 }}
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: {{ include "rotorwatch.name" $ }}-{{ $service }}}
  minReplicas: {{ $own.autoscaling.minReplicas }}
  maxReplicas: {{ $own.autoscaling.maxReplicas }}
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: {type: Utilization, averageUtilization: {{ $own.autoscaling.cpuPercent }}}
  # Rows come every ten minutes, and a new replica must first load its models.
  behavior:
    scaleDown: {stabilizationWindowSeconds: 1200}
{{- end }}
{{- end }}
