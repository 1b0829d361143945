{{/* A service's command line. The argument is a list of the chart's context and the service's name. */}}
{{- define "rotorwatch.args" -}}
{{- $ := first . }}
{{- $service := last . }}
{{- $settings := get $.Values $service }}
- serve
- {{ $service }}
- --metrics=0.0.0.0:7390
- {{ print "--log=" $.Values.log | quote }}
{{- if eq $service "console" }}
- --console=0.0.0.0:7380
{{- else }}
- --listen=0.0.0.0:7350
{{- end }}
{{- if ne $service "registry" }}
- --registry-url={{ include "rotorwatch.url" (list $ "registry") }}
{{- end }}
{{- if has $service (list "registry" "trainer" "console") }}
- --detector-url={{ include "rotorwatch.url" (list $ "detector") }}
{{- end }}
{{- if has $service (list "registry" "trainer" "detector") }}
- {{ print "--objects=" $.Values.objects.url | quote }}
{{- end }}
{{- if $settings.storage }}
- --data-dir=/var/lib/rotorwatch
{{- end }}
{{- if $settings.adoptStore }}
- --adopt-store
{{- end }}
{{- if eq $service "detector" }}
- --inference-url={{ include "rotorwatch.url" (list $ "replicas") }}
- --spool-size={{ int $settings.spoolMiB }}
{{- $shards := list }}
{{- range until (int $settings.shards) }}
{{- $shards = append $shards (include "rotorwatch.url" (list $ (printf "detector-%d.%s-shards" . (include "rotorwatch.name" $)))) }}
{{- end }}
- --shard-urls={{ join "," $shards }}
{{- with $settings.historyDays }}
- --history-days={{ int . }}
{{- end }}
{{- if not (kindIs "invalid" $settings.alarmStepDays) }}
- --alarm-step-days={{ int $settings.alarmStepDays }}
{{- end }}
{{- else if eq $service "registry" }}
{{- if not (kindIs "invalid" $settings.eventDays) }}
- --event-days={{ int $settings.eventDays }}
{{- end }}
{{- if not (kindIs "invalid" $settings.jobDays) }}
- --job-days={{ int $settings.jobDays }}
{{- end }}
{{- if not (kindIs "invalid" $settings.auditDays) }}
- --audit-days={{ int $settings.auditDays }}
{{- end }}
{{- with ($.Values.notifications).publicUrl }}
- {{ print "--public-url=" . | quote }}
{{- end }}
{{- $smtp := ($.Values.notifications).smtp | default dict }}
{{- if $smtp.url }}
{{- if not $smtp.from }}
{{- fail "notifications.smtp.url needs notifications.smtp.from" }}
{{- end }}
- {{ print "--smtp-url=" $smtp.url | quote }}
- {{ print "--smtp-from=" $smtp.from | quote }}
{{- with $smtp.caFile }}
- {{ print "--smtp-ca=" . | quote }}
{{- end }}
{{- end }}
{{- else if eq $service "inference" }}
- --model-memory={{ int $settings.modelMemoryMiB }}
{{- else if eq $service "trainer" }}
- --device={{ ternary "cuda" "cpu" $settings.gpu.enabled }}
{{- end }}
{{- range $settings.extraArgs }}
- {{ quote . }}
{{- end }}
{{- end }}
