{{- $selected := dict "registry" "registry" "detector" "detector" "inference" "inference" "console" "console" "shards" "detector" "replicas" "inference" }}
{{- range $name, $service := $selected }}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "rotorwatch.metadata" (list $ $name) | nindent 2 }}
spec:
  {{- if ne $name $service }}
  # This Service is headless, so that DNS gives each pod's own address. A cluster IP would send each connection
  # to an arbitrary pod.
  clusterIP: None
  publishNotReadyAddresses: {{ eq $name "shards" }}
  {{- else if eq $name "registry" }}
  # Keep the registry reachable when it is not ready. It has no other replica, and it still answers reads when
  # its disk is full.
  publishNotReadyAddresses: true
  {{- end }}
  selector:
    {{- include "rotorwatch.selector" (list $ $service) | nindent 4 }}
  ports:
    - {name: main, port: {{ ternary 7380 7350 (eq $service "console") }}, targetPort: main}
{{- end }}
{{- with .Values.console.ingress }}
{{- if .enabled }}
---
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata:
  {{- include "rotorwatch.metadata" (list $ "console") | nindent 2 }}
  annotations: {{ toJson .annotations }}
spec:
  {{- with .className }}
  ingressClassName: {{ . }}
  {{- end }}
  tls:
    - hosts: [{{ required "console.ingress.host is needed" .host | quote }}]
      {{- with .tlsSecret }}
      secretName: {{ . }}
      {{- end }}
  rules:
    - host: {{ quote .host }}
      http:
        paths:
          - path: /
            pathType: Prefix
            backend:
              service: {name: {{ include "rotorwatch.name" $ }}-console, port: {name: main}}
{{- end }}
{{- end }}
