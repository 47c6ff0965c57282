{{/* The spec of a Job that runs one pod. Takes what sparkify.pod does, and perhaps deadline. */}}
{{- define "sparkify.job" -}}
backoffLimit: {{ .root.Values.backoffLimit | int }}
activeDeadlineSeconds: {{ .deadline | default .root.Values.activeDeadlineSeconds | int }}
podReplacementPolicy: Failed
podFailurePolicy:
  rules:
    - action: Ignore
      onPodConditions: [{ type: DisruptionTarget, status: 'True' }]
    # Wrong settings and refused data: a retry would end the same way.
    - action: FailJob
      onExitCodes: { containerName: {{ .name }}, operator: In, values: [2, 3] }
template:
  {{- include "sparkify.pod" . | nindent 2 }}
{{- end -}}

{{/* The paths of the team's own checks, as a JSON list: those of checks.sql, and those that the settings name. */}}
{{- define "sparkify.checkFiles" -}}
{{- $named := (.Values.settings.checks).files | default list -}}
{{- $files := ternary (list $named) $named (kindIs "string" $named) -}}
{{- range $check, $sql := .Values.checks.sql -}}
{{- if $sql }}{{ $files = append $files (printf "/etc/sparkify-etl/%s.sql" $check) }}{{ end -}}
{{- end -}}
{{- toJson $files -}}
{{- end -}}

{{/* DuckDB gets the memory that the heap leaves. Takes the controller's values. */}}
{{- define "sparkify.requireRoomForChecks" -}}
{{- $limit := ((.resources).limits).memory | default "" | toString -}}
{{- $bytesIn := dict "" 1 "k" 1e3 "M" 1e6 "G" 1e9 "T" 1e12 "Ki" 1024 "Mi" 1048576 "Gi" 1073741824 "Ti" 1099511627776 -}}
{{- $unit := regexFind "[A-Za-z]*$" $limit -}}
{{- $limitMib := divf (mulf (trimSuffix $unit $limit) (get $bytesIn $unit)) 1048576 -}}
{{- if and .heapMib $limitMib (gt (addf .heapMib 256) $limitMib) -}}
{{- fail (printf "controller.heapMib leaves SQL checks no memory. Keep it 256 MiB below controller.resources.limits.memory, which is %s." $limit) -}}
{{- end -}}
{{- end -}}

{{/* The controller's Job. Takes root, and perhaps init. */}}
{{- define "sparkify.controllerJob" -}}
{{- $env := list -}}
{{- range $name, $path := dict "NAMESPACE" "metadata.namespace" "OWNER_NAME" "metadata.labels['batch.kubernetes.io/job-name']" "OWNER_UID" "metadata.labels['batch.kubernetes.io/controller-uid']" -}}
{{- $env = append $env (dict "name" (printf "SPARKIFY_KUBERNETES_%s" $name) "valueFrom" (dict "fieldRef" (dict "fieldPath" $path))) -}}
{{- end -}}
{{- $args := list "run" "--config" "/etc/sparkify-etl/settings.json" "--json" -}}
{{- $pod := dict "root" .root "role" .root.Values.controller "init" .init "name" "controller" "args" $args "env" $env "heapMib" .root.Values.controller.heapMib "needsApi" true "needsCatalog" true -}}
{{- /* The queries read copies of the table files, and the root file system is read-only. */ -}}
{{- if include "sparkify.checkFiles" .root | fromJsonArray -}}
{{- include "sparkify.requireRoomForChecks" .root.Values.controller -}}
{{- $_ := set $pod "env" (append $env (dict "name" "TMPDIR" "value" "/var/tmp/checks")) -}}
{{- $_ := set $pod "mounts" (list (dict "name" "checks-scratch" "mountPath" "/var/tmp/checks")) -}}
{{- $_ := set $pod "volumes" (list (dict "name" "checks-scratch" "emptyDir" dict)) -}}
{{- end -}}
{{- include "sparkify.job" $pod -}}
{{- end -}}

{{/* Takes root, suffix, schedule, suspend, job (a Job's spec as text), and perhaps concurrencyPolicy. */}}
{{- define "sparkify.cronJob" -}}
{{- $values := .root.Values -}}
apiVersion: batch/v1
kind: CronJob
metadata:
  name: {{ include "sparkify.name" .root }}{{ .suffix }}
  labels:
    {{- include "sparkify.labels" .root | nindent 4 }}
spec:
  schedule: {{ .schedule | quote }}
  suspend: {{ .suspend }}
  timeZone: {{ $values.timeZone | quote }}
  # This covers scheduled runs only. The lock in the store covers the rest.
  concurrencyPolicy: {{ .concurrencyPolicy | default "Forbid" }}
  startingDeadlineSeconds: {{ $values.startingDeadlineSeconds | int }}
  successfulJobsHistoryLimit: {{ $values.successfulJobsHistoryLimit | int }}
  failedJobsHistoryLimit: {{ $values.failedJobsHistoryLimit | int }}
  jobTemplate:
    metadata:
      labels:
        {{- include "sparkify.podLabels" .root | nindent 8 }}
    spec:
      {{- .job | nindent 6 }}
{{- end -}}
