{{/*
A Job that runs `rotorwatch cluster …`, with a service account, a role and a network policy that exist only while it runs.
The argument is a dict of `root` (the chart's context), `command`, `events`, `args` and `rules`.
*/}}
{{- define "rotorwatch.hook" -}}
{{- $ := .root }}
{{- $settings := $.Values.hooks | default dict }}
{{- $name := print (include "rotorwatch.name" $) "-" .command }}
{{- $metadata := include "rotorwatch.metadata" (list $ .command) }}
{{- $annotations := dict "helm.sh/hook" .events "helm.sh/hook-delete-policy" "before-hook-creation,hook-succeeded" }}
{{- $beforeTheJob := merge (dict "helm.sh/hook-weight" "-1") $annotations }}
---
apiVersion: v1
kind: ServiceAccount
metadata:
  {{- $metadata | nindent 2 }}
  annotations: {{ toJson $beforeTheJob }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  {{- $metadata | nindent 2 }}
  annotations: {{ toJson $beforeTheJob }}
rules: {{ toJson .rules }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  {{- $metadata | nindent 2 }}
  annotations: {{ toJson $beforeTheJob }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: {{ $name }}}
subjects:
  - {kind: ServiceAccount, name: {{ $name }}, namespace: {{ quote $.Release.Namespace }}}
{{- if $.Values.networkPolicy.enabled }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- $metadata | nindent 2 }}
  annotations: {{ toJson $beforeTheJob }}
spec:
  podSelector:
    matchLabels:
      {{- include "rotorwatch.selector" (list $ .command) | nindent 6 }}
  policyTypes: [Ingress, Egress]
  egress: {{ dig "apiServer" (list dict) $.Values.networkPolicy | toJson }}
{{- end }}
---
apiVersion: batch/v1
kind: Job
metadata:
  {{- $metadata | nindent 2 }}
  annotations: {{ merge (dict "helm.sh/hook-output-log-policy" "hook-failed") $annotations | toJson }}
spec:
  # Do not retry. If the hook refuses a change, the upgrade should stop at once.
  backoffLimit: 0
  # Delete the finished Job. `kubectl apply` ignores Helm's hook annotations, and cannot change an existing Job.
  ttlSecondsAfterFinished: 600
  template:
    metadata:
      {{- include "rotorwatch.podMetadata" (list $ .command $settings dict) | nindent 6 }}
    spec:
      restartPolicy: Never
      serviceAccountName: {{ $name }}
      automountServiceAccountToken: true
      {{- include "rotorwatch.podBasics" $ | nindent 6 }}
      {{- include "rotorwatch.jobPlacement" (list $ $settings) | nindent 6 }}
      containers:
        - name: {{ .command }}
          image: "{{ $.Values.image.repository }}:{{ $.Values.image.tag | default $.Chart.AppVersion }}"
          imagePullPolicy: {{ $.Values.image.pullPolicy }}
          args: {{ concat (list "cluster" .command) .args | toJson }}
          resources:
            requests: {cpu: 50m, memory: 64Mi}
            limits: {memory: 256Mi}
          {{- include "rotorwatch.containerSecurity" $ | nindent 10 }}
{{- end }}
