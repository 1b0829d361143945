{{- $backup := .Values.backup | default dict }}
{{- if $backup.url }}
{{- if hasPrefix (print (trimSuffix "/" .Values.objects.url) "/") (print $backup.url "/") }}
{{- fail "backup.url lies inside objects.url; give the backups a bucket or a prefix of their own" }}
{{- end }}
apiVersion: batch/v1
kind: CronJob
metadata:
  {{- include "rotorwatch.metadata" (list . "backup") | nindent 2 }}
spec:
  schedule: {{ $backup.schedule | default "17 2 * * *" | quote }}
  timeZone: Etc/UTC
  concurrencyPolicy: Forbid
  jobTemplate:
    spec:
      # Retry, because a backup fails while a service is restarting or a farm is moving between shards.
      backoffLimit: 4
      # Backups never overlap, so without a deadline a backup that hangs would block all later ones.
      activeDeadlineSeconds: {{ mul ($backup.timeoutHours | default 12) 3600 }}
      template:
        metadata:
          {{- include "rotorwatch.podMetadata" (list . "backup" $backup dict) | nindent 10 }}
        spec:
          restartPolicy: Never
          serviceAccountName: {{ include "rotorwatch.name" . }}-objects
          automountServiceAccountToken: false
          {{- include "rotorwatch.podBasics" . | nindent 10 }}
          {{- include "rotorwatch.jobPlacement" (list . $backup) | nindent 10 }}
          containers:
            - name: backup
              args:
                - backup
                - {{ quote $backup.url }}
                - --keep={{ $backup.keep | default 7 | int }}
                {{- if $backup.recordsOnly }}
                - --records-only
                {{- end }}
                - --server={{ include "rotorwatch.url" (list . "registry") }}
                - --detector-url={{ include "rotorwatch.url" (list . "detector") }}
                - --token-file=/etc/rotorwatch/auth/service-token
              {{- include "rotorwatch.container" (list . "backup") | nindent 14 }}
          volumes:
            {{- include "rotorwatch.volumes" (list . "backup") | nindent 12 }}
{{- end }}
