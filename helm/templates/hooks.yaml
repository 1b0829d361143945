{{- /* No template may use random values or `lookup`, because Argo CD renders the chart anew for each comparison. */}}
{{- $settings := .Values.hooks | default dict }}
{{- $secrets := list }}
{{- $secretArgs := list }}
{{- if not .Values.auth.existingSecret }}
{{- $secret := include "rotorwatch.tokenSecret" . }}
{{- $secrets = append $secrets $secret }}
{{- $secretArgs = append $secretArgs (print "--token-secret=" $secret) }}
{{- $secretArgs = append $secretArgs (print "--token-rotation=" (int .Values.auth.rotation)) }}
{{- end }}
{{- if and .Values.tls.enabled (not .Values.tls.existingSecret) }}
{{- $secret := include "rotorwatch.tlsSecret" . }}
{{- $secrets = append $secrets $secret }}
{{- $secretArgs = append $secretArgs (print "--tls-secret=" $secret) }}
{{- $secretArgs = append $secretArgs (print "--tls-rotation=" (int .Values.tls.rotation)) }}
{{- $secretArgs = append $secretArgs (print "--tls-names=" (include "rotorwatch.certificateNames" .)) }}
{{- end }}

{{- if dig "enabled" true $settings }}
{{- $args := $secretArgs }}
{{- $statefulSets := list }}
{{- $claims := list }}
{{- range $service := list "registry" "detector" }}
{{- $storage := (get $.Values $service).storage }}
{{- $replicas := (get $.Values $service).shards | default 1 | int }}
{{- $statefulSet := print (include "rotorwatch.name" $) "-" $service }}
{{- $statefulSets = append $statefulSets $statefulSet }}
{{- $args = append $args (printf "--volume=%s:%d:%s:%s" $statefulSet $replicas $storage.size ($storage.className | default "")) }}
{{- range $replica := until $replicas }}
{{- $claims = append $claims (printf "state-%s-%d" $statefulSet $replica) }}
{{- end }}
{{- end }}
{{- $rules := list
  (dict "apiGroups" (list "apps") "resources" (list "statefulsets") "resourceNames" $statefulSets "verbs" (list "get" "delete"))
  (dict "apiGroups" (list "") "resources" (list "persistentvolumeclaims") "resourceNames" $claims "verbs" (list "get" "patch"))
}}
{{- /* A rule without names would cover every Secret. */}}
{{- if $secrets }}
{{- $rules = append $rules (dict "apiGroups" (list "") "resources" (list "secrets") "resourceNames" $secrets "verbs" (list "get" "create" "patch")) }}
{{- end }}
{{ include "rotorwatch.hook" (dict "root" . "command" "prepare" "events" "pre-install,pre-upgrade,pre-rollback" "args" $args "rules" $rules) }}

{{- if $secrets }}
{{- $services := "app.kubernetes.io/component in (registry,trainer,inference,detector,console)" }}
{{- $args = append $secretArgs (printf "--pods=app.kubernetes.io/name=rotorwatch,app.kubernetes.io/instance=%s,%s" .Release.Name $services) }}
{{- with $settings.propagationSeconds }}
{{- $args = append $args (print "--propagation-seconds=" (int .)) }}
{{- end }}
{{- $rules = list
  (dict "apiGroups" (list "") "resources" (list "secrets") "resourceNames" $secrets "verbs" (list "get" "patch"))
  (dict "apiGroups" (list "") "resources" (list "pods") "verbs" (list "list"))
}}
{{- /* This hook also runs after an install, because the Secrets of an earlier installation may still exist. */}}
{{ include "rotorwatch.hook" (dict "root" . "command" "rotate" "events" "post-install,post-upgrade,post-rollback" "args" $args "rules" $rules) }}
{{- end }}

{{- else if $secrets }}
{{- fail "with hooks.enabled=false nothing makes the Secrets; set auth.existingSecret and tls.existingSecret" }}
{{- end }}
