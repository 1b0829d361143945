{{/*
The parts that the containers of the services and of the backup share. Each template's argument is a list of the
chart's context and a workload, which is a service's name or "backup".
*/}}
{{- define "rotorwatch.usesStore" -}}
{{ if has (last .) (list "registry" "trainer" "detector" "backup") }}true{{ end }}
{{- end }}

{{/* The certificates' paths are passed as environment variables, so that `kubectl exec … rotorwatch` finds them too. */}}
{{- define "rotorwatch.env" -}}
{{- $ := first . }}
{{- $workload := last . }}
{{- $settings := get $.Values $workload }}
{{- if $.Values.tls.enabled }}
- {name: ROTORWATCH_TLS_CERT, value: /etc/rotorwatch/tls/tls.crt}
- {name: ROTORWATCH_TLS_KEY, value: /etc/rotorwatch/tls/tls.key}
- {name: ROTORWATCH_TLS_CA, value: /etc/rotorwatch/tls/ca.crt}
{{- end }}
{{- /* The console does not get the service token, because it makes its calls with each user's token. */}}
{{- if not (has $workload (list "console" "backup")) }}
- {name: ROTORWATCH_SERVICE_TOKEN_FILE, value: /etc/rotorwatch/auth/service-token}
{{- /* This variable is for scripts that use `kubectl exec`. The service reads the token's file, which a rotation updates. */}}
- name: ROTORWATCH_SERVICE_TOKEN
  valueFrom:
    secretKeyRef: {name: {{ include "rotorwatch.tokenSecret" $ }}, key: service-token}
{{- end }}
{{- if eq $workload "detector" }}
- name: ROTORWATCH_SHARD
  valueFrom:
    fieldRef:
      fieldPath: metadata.labels['apps.kubernetes.io/pod-index']
{{- end }}
{{- if eq $workload "registry" }}
{{- with (($.Values.notifications).smtp).existingSecret }}
- name: ROTORWATCH_SMTP_USER
  valueFrom:
    secretKeyRef: {name: {{ . }}, key: username}
- name: ROTORWATCH_SMTP_PASSWORD
  valueFrom:
    secretKeyRef: {name: {{ . }}, key: password}
{{- end }}
{{- end }}
{{- if has $workload (list "registry" "trainer") }}
{{- if $.Values.nats.existingSecret }}
- name: ROTORWATCH_NATS_URL
  valueFrom:
    secretKeyRef: {name: {{ $.Values.nats.existingSecret }}, key: url}
{{- else if $.Values.nats.url }}
- {name: ROTORWATCH_NATS_URL, value: {{ quote $.Values.nats.url }}}
{{- end }}
{{- end }}
{{- if include "rotorwatch.usesStore" . }}
{{- range $variable, $value := $.Values.objects.env }}
- {name: {{ $variable }}, value: {{ quote $value }}}
{{- end }}
{{- end }}
{{- include "rotorwatch.extraEnv" (list $ $settings) }}
{{- end }}

{{/*
The variables from `extraEnv`. The argument is a list of the chart's context and a workload's values. A workload's
variable replaces a top-level one of the same name, because server-side apply refuses a name that is listed twice.
*/}}
{{- define "rotorwatch.extraEnv" -}}
{{- $ := first . }}
{{- $settings := last . }}
{{- $replaced := list }}
{{- range $settings.extraEnv }}
{{- $replaced = append $replaced .name }}
{{- end }}
{{- range $.Values.extraEnv }}
{{- if not (has .name $replaced) }}
- {{ toJson . }}
{{- end }}
{{- end }}
{{- range $settings.extraEnv }}
- {{ toJson . }}
{{- end }}
{{- end }}

{{- define "rotorwatch.containerSecurity" -}}
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: {drop: [ALL]}
{{- end }}

{{- define "rotorwatch.container" -}}
{{- $ := first . }}
{{- $workload := last . }}
{{- $settings := get $.Values $workload }}
{{- $tag := $.Values.image.tag | default $.Chart.AppVersion }}
{{- $resources := deepCopy ($settings.resources | default dict) }}
{{- if ($settings.gpu).enabled }}
{{- $tag = $settings.gpu.tag | default (print $tag "-cuda") }}
{{- $resources = merge $resources (dict "limits" (dict $settings.gpu.resource 1)) }}
{{- end -}}
image: "{{ $.Values.image.repository }}:{{ $tag }}"
imagePullPolicy: {{ $.Values.image.pullPolicy }}
env: {{ include "rotorwatch.env" . | trim | default "[]" | nindent 2 }}
{{- if and (include "rotorwatch.usesStore" .) $.Values.objects.existingSecret }}
envFrom:
  - secretRef: {name: {{ $.Values.objects.existingSecret }}}
{{- end }}
resources: {{ toJson $resources }}
{{ include "rotorwatch.containerSecurity" . }}
volumeMounts:
  - {name: tmp, mountPath: /tmp}
  {{- if $settings.storage }}
  - {name: state, mountPath: /var/lib/rotorwatch}
  {{- end }}
  {{- if ne $workload "console" }}
  - {name: auth, mountPath: /etc/rotorwatch/auth, readOnly: true}
  {{- end }}
  {{- if $.Values.tls.enabled }}
  - {name: tls, mountPath: /etc/rotorwatch/tls, readOnly: true}
  {{- end }}
  {{- range concat ($.Values.extraVolumeMounts | default list) ($settings.extraVolumeMounts | default list) }}
  - {{ toJson . }}
  {{- end }}
{{- end }}
