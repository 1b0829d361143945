{{- $name := include "rotorwatch.name" . }}
apiVersion: v1
kind: ServiceAccount
metadata:
  {{- include "rotorwatch.metadata" (list . "objects") | nindent 2 }}
  annotations: {{ toJson .Values.serviceAccount.annotations }}
{{- /* An upgrade keeps what the installation made. */}}
{{- if not .Values.auth.existingSecret }}
---
apiVersion: v1
kind: Secret
metadata:
  {{- include "rotorwatch.metadata" (list . "auth") | nindent 2 }}
data: {{ (lookup "v1" "Secret" .Release.Namespace (print $name "-auth")).data | default (dict "service-token" (randAlphaNum 64 | b64enc)) | toJson }}
{{- end }}
{{- if and .Values.tls.enabled (not .Values.tls.existingSecret) }}
{{- $data := (lookup "v1" "Secret" .Release.Namespace (print $name "-tls")).data }}
{{- if not $data }}
{{- $names := concat (list "localhost" (print "*." (include "rotorwatch.host" (list . "shards")))) .Values.tls.extraNames }}
{{- range list "registry" "detector" "inference" "replicas" "console" }}
{{- $names = concat $names (list (print $name "-" .) (include "rotorwatch.host" (list $ .))) }}
{{- end }}
{{- $authority := genCA (print $name " authority") 3650 }}
{{- $own := genSignedCert $name (list "127.0.0.1") $names 3650 $authority }}
{{- $data = dict "tls.crt" (b64enc $own.Cert) "tls.key" (b64enc $own.Key) "ca.crt" (b64enc $authority.Cert) }}
{{- end }}
---
apiVersion: v1
kind: Secret
type: kubernetes.io/tls
metadata:
  {{- include "rotorwatch.metadata" (list . "tls") | nindent 2 }}
data: {{ toJson $data }}
{{- end }}
