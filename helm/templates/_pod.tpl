{{/* Each takes a list: the chart's context, and a service. */}}
{{- define "rotorwatch.args" -}}
{{- $ := first . }}{{ $service := last . }}{{ $own := get $.Values $service }}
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
{{- if $own.storage }}
- --data-dir=/var/lib/rotorwatch
{{- end }}
{{- if eq $service "detector" }}
- --inference-url={{ include "rotorwatch.url" (list $ "replicas") }}
- --spool-size={{ int $own.spoolMiB }}
{{- $shards := list }}
{{- range until (int $own.shards) }}
{{- $shards = append $shards (include "rotorwatch.url" (list $ (printf "detector-%d.%s-shards" . (include "rotorwatch.name" $)))) }}
{{- end }}
- --shard-urls={{ join "," $shards }}
{{- with $own.historyDays }}
- --history-days={{ int . }}
{{- end }}
{{- else if eq $service "inference" }}
- --model-memory={{ int $own.modelMemoryMiB }}
{{- else if eq $service "trainer" }}
- --device={{ ternary "cuda" "cpu" $own.gpu.enabled }}
{{- end }}
{{- range $own.extraArgs }}
- {{ quote . }}
{{- end }}
{{- end }}

{{/* Variables, so that `kubectl exec … rotorwatch` finds the certificates too. */}}
{{- define "rotorwatch.env" -}}
{{- $ := first . }}{{ $service := last . }}{{ $name := include "rotorwatch.name" $ }}
{{- if $.Values.tls.enabled }}
- {name: ROTORWATCH_TLS_CERT, value: /etc/rotorwatch/tls/tls.crt}
- {name: ROTORWATCH_TLS_KEY, value: /etc/rotorwatch/tls/tls.key}
- {name: ROTORWATCH_TLS_CA, value: /etc/rotorwatch/tls/ca.crt}
{{- end }}
{{- /* The console has no rights of its own: it calls with each user's token. */}}
{{- if ne $service "console" }}
- name: ROTORWATCH_SERVICE_TOKEN
  valueFrom:
    secretKeyRef: {name: {{ $.Values.auth.existingSecret | default (print $name "-auth") }}, key: service-token}
{{- end }}
{{- if eq $service "detector" }}
- name: ROTORWATCH_SHARD
  valueFrom:
    fieldRef:
      fieldPath: metadata.labels['apps.kubernetes.io/pod-index']
{{- end }}
{{- if has $service (list "registry" "trainer") }}
{{- if $.Values.nats.existingSecret }}
- name: ROTORWATCH_NATS_URL
  valueFrom:
    secretKeyRef: {name: {{ $.Values.nats.existingSecret }}, key: url}
{{- else if $.Values.nats.url }}
- {name: ROTORWATCH_NATS_URL, value: {{ quote $.Values.nats.url }}}
{{- end }}
{{- end }}
{{- if has $service (list "registry" "trainer" "detector") }}
{{- range $variable, $value := $.Values.objects.env }}
- {name: {{ $variable }}, value: {{ quote $value }}}
{{- end }}
{{- end }}
{{- end }}

{{- define "rotorwatch.pod" -}}
{{- $ := first . }}{{ $service := last . }}{{ $own := get $.Values $service }}{{ $name := include "rotorwatch.name" $ }}
{{- $stores := has $service (list "registry" "trainer" "detector") }}
{{- $tag := $.Values.image.tag | default $.Chart.AppVersion }}
{{- $resources := deepCopy $own.resources }}
{{- $gpu := and $own.gpu $own.gpu.enabled }}
{{- if $gpu }}
{{- $tag = $own.gpu.tag | default (print $tag "-cuda") }}
{{- $resources = merge $resources (dict "limits" (dict $own.gpu.resource 1)) }}
{{- end -}}
metadata:
  labels:
    {{- include "rotorwatch.selector" . | nindent 4 }}
  annotations:
    prometheus.io/scrape: "true"
    prometheus.io/port: "7390"
spec:
  {{- if $stores }}
  serviceAccountName: {{ $name }}-objects
  {{- end }}
  automountServiceAccountToken: false
  # Their variables would look like Rotorwatch's own settings.
  enableServiceLinks: false
  imagePullSecrets: {{ toJson $.Values.image.pullSecrets }}
  nodeSelector: {{ toJson $own.nodeSelector }}
  tolerations: {{ toJson $own.tolerations }}
  {{- if and $gpu $own.gpu.runtimeClassName }}
  runtimeClassName: {{ $own.gpu.runtimeClassName }}
  {{- end }}
  securityContext:
    runAsNonRoot: true
    runAsUser: 10001
    runAsGroup: 10001
    fsGroup: 10001
    seccompProfile: {type: RuntimeDefault}
  containers:
    - name: {{ $service }}
      image: "{{ $.Values.image.repository }}:{{ $tag }}"
      imagePullPolicy: {{ $.Values.image.pullPolicy }}
      args:
        {{- include "rotorwatch.args" . | trim | nindent 8 }}
      env: {{ include "rotorwatch.env" . | trim | default "[]" | nindent 8 }}
      {{- if and $stores $.Values.objects.existingSecret }}
      envFrom:
        - secretRef: {name: {{ $.Values.objects.existingSecret }}}
      {{- end }}
      ports:
        - {name: main, containerPort: {{ ternary 7380 7350 (eq $service "console") }}}
        - {name: metrics, containerPort: 7390}
      startupProbe:
        httpGet: {path: /livez, port: metrics}
        periodSeconds: 2
        failureThreshold: 150
      livenessProbe:
        httpGet: {path: /livez, port: metrics}
        timeoutSeconds: 5
      readinessProbe:
        httpGet: {path: /readyz, port: metrics}
        periodSeconds: 5
        timeoutSeconds: 5
      resources: {{ toJson $resources }}
      securityContext:
        allowPrivilegeEscalation: false
        readOnlyRootFilesystem: true
        capabilities: {drop: [ALL]}
      volumeMounts:
        - {name: tmp, mountPath: /tmp}
        {{- if $own.storage }}
        - {name: state, mountPath: /var/lib/rotorwatch}
        {{- end }}
        {{- if $.Values.tls.enabled }}
        - {name: tls, mountPath: /etc/rotorwatch/tls, readOnly: true}
        {{- end }}
  volumes:
    - {name: tmp, emptyDir: {}}
    {{- if $.Values.tls.enabled }}
    - name: tls
      secret: {secretName: {{ $.Values.tls.existingSecret | default (print $name "-tls") }}, defaultMode: 288}
    {{- end }}
{{- end }}
