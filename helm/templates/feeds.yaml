{{- /* A feed reads untrusted input, so it gets its own token, and neither the service token nor the services' TLS key. */}}
{{- range $name, $feed := .Values.feeds }}
{{- $component := print "feed-" $name }}
{{- $fullName := print (include "rotorwatch.name" $) "-" $component }}
{{- $metadata := include "rotorwatch.metadata" (list $ $component) }}
{{- $selector := include "rotorwatch.selector" (list $ $component) }}
{{- $annotations := dict }}
{{- with $feed.mapping }}
{{- /* A feed from a broker reads its mapping only when it starts, so a change must restart it. */}}
{{- $annotations = dict "rotorwatch/mapping-checksum" (sha256sum .) }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  {{- $metadata | nindent 2 }}
data:
  mapping.toml: {{ toJson . }}
{{- end }}
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  {{- $metadata | nindent 2 }}
  # Keep the volume when the feed is removed. It may hold the only copy of messages that the feed has
  # acknowledged to the broker but not yet sent to the detector.
  annotations: {helm.sh/resource-policy: keep}
spec:
  accessModes: [ReadWriteOnce]
  {{- with ($feed.storage).className }}
  storageClassName: {{ . }}
  {{- end }}
  resources:
    requests: {storage: {{ ($feed.storage).size | default "5Gi" }}}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- $metadata | nindent 2 }}
spec:
  replicas: 1
  # Stop the old pod before starting the new one, because two processes cannot share a feed's state folder.
  strategy: {type: Recreate}
  selector:
    matchLabels:
      {{- $selector | nindent 6 }}
  template:
    metadata:
      {{- include "rotorwatch.podMetadata" (list $ $component $feed $annotations) | nindent 6 }}
    spec:
      {{- with $feed.serviceAccountName }}
      serviceAccountName: {{ quote . }}
      {{- end }}
      automountServiceAccountToken: false
      {{- include "rotorwatch.podBasics" $ | nindent 6 }}
      {{- include "rotorwatch.jobPlacement" (list $ $feed) | nindent 6 }}
      containers:
        - name: feed
          image: "{{ $.Values.image.repository }}:{{ $.Values.image.tag | default $.Chart.AppVersion }}"
          imagePullPolicy: {{ $.Values.image.pullPolicy }}
          args:
            - feed
            - {{ quote $feed.source }}
            - {{ print "--farm=" $feed.farm | quote }}
            - --name={{ $name }}
            - --data-dir=/var/lib/rotorwatch
            - --registry-url={{ include "rotorwatch.url" (list $ "registry") }}
            - --detector-url={{ include "rotorwatch.url" (list $ "detector") }}
            - --token-file=/etc/rotorwatch/auth/token
            - {{ print "--log=" $.Values.log | quote }}
            {{- if $.Values.tls.enabled }}
            - --tls-ca=/etc/rotorwatch/tls/ca.crt
            {{- end }}
            {{- if $feed.mapping }}
            - --mapping=/etc/rotorwatch/mapping/mapping.toml
            {{- end }}
            {{- range $feed.topics }}
            - {{ print "--topic=" . | quote }}
            {{- end }}
            {{- range $feed.extraArgs }}
            - {{ quote . }}
            {{- end }}
          env: {{ include "rotorwatch.extraEnv" (list $ $feed) | trim | default "[]" | nindent 12 }}
          {{- with $feed.existingSecret }}
          envFrom:
            - secretRef: {name: {{ quote . }}}
          {{- end }}
          {{- $usualResources := dict "requests" (dict "cpu" "100m" "memory" "256Mi") "limits" (dict "memory" "2Gi") }}
          resources: {{ $feed.resources | default $usualResources | toJson }}
          {{- include "rotorwatch.containerSecurity" $ | nindent 10 }}
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
            - {name: state, mountPath: /var/lib/rotorwatch}
            - {name: auth, mountPath: /etc/rotorwatch/auth, readOnly: true}
            {{- if $.Values.tls.enabled }}
            - {name: tls, mountPath: /etc/rotorwatch/tls, readOnly: true}
            {{- end }}
            {{- if $feed.mapping }}
            - {name: mapping, mountPath: /etc/rotorwatch/mapping, readOnly: true}
            {{- end }}
            {{- range concat ($.Values.extraVolumeMounts | default list) ($feed.extraVolumeMounts | default list) }}
            - {{ toJson . }}
            {{- end }}
      volumes:
        - {name: tmp, emptyDir: {}}
        - {name: state, persistentVolumeClaim: {claimName: {{ $fullName }}}}
        - name: auth
          secret:
            secretName: {{ quote $feed.tokenSecret }}
            defaultMode: 288
            items: [{key: token, path: token}]
        {{- if $.Values.tls.enabled }}
        - name: tls
          secret:
            secretName: {{ include "rotorwatch.tlsSecret" $ }}
            defaultMode: 288
            items: [{key: ca.crt, path: ca.crt}]
        {{- end }}
        {{- if $feed.mapping }}
        - {name: mapping, configMap: {name: {{ $fullName }}}}
        {{- end }}
        {{- range concat ($.Values.extraVolumes | default list) ($feed.extraVolumes | default list) }}
        - {{ toJson . }}
        {{- end }}
{{- end }}
