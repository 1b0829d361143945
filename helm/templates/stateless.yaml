{{- range $service := list "trainer" "inference" "console" }}
{{- $settings := get $.Values $service }}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "rotorwatch.metadata" (list $ $service) | nindent 2 }}
spec:
  {{- if not $settings.autoscaling.enabled }}
  replicas: {{ $settings.replicas }}
  {{- end }}
  {{- if ($settings.gpu).enabled }}
  # Stop the old pod before starting the new one, because the cluster may have no spare GPU.
  strategy:
    type: RollingUpdate
    rollingUpdate: {maxSurge: 0, maxUnavailable: 1}
  {{- end }}
  selector:
    matchLabels:
      {{- include "rotorwatch.selector" (list $ $service) | nindent 6 }}
  template:
    {{- include "rotorwatch.pod" (list $ $service) | nindent 4 }}
{{- if $settings.autoscaling.enabled }}
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  {{- include "rotorwatch.metadata" (list $ $service) | nindent 2 }}
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: {{ include "rotorwatch.name" $ }}-{{ $service }}}
  minReplicas: {{ $settings.autoscaling.minReplicas }}
  maxReplicas: {{ $settings.autoscaling.maxReplicas }}
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: {type: Utilization, averageUtilization: {{ $settings.autoscaling.cpuPercent }}}
  # Scale down slowly. The load comes in bursts every ten minutes, and a new inference replica must first load
  # its models.
  behavior:
    scaleDown: {stabilizationWindowSeconds: 1200}
{{- end }}
{{- end }}
