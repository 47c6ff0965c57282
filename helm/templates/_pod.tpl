{{/* Where a pod may run, and as whom. */}}
{{- define "sparkify.placement" -}}
{{- $fields := pick .Values "nodeSelector" "tolerations" "affinity" "priorityClassName" "imagePullSecrets" -}}
{{- range $field, $value := $fields }}
{{- if $value }}
{{ $field }}: {{ toJson $value }}
{{- end }}
{{- end }}
securityContext: {{ toJson .Values.podSecurityContext }}
enableServiceLinks: false
{{- end -}}

{{/* A container of the product's image. Takes root, name, args and resources, and perhaps image, env and mounts. */}}
{{- define "sparkify.container" -}}
{{- $values := .root.Values -}}
{{- $secret := ternary (printf "%s-demo" (include "sparkify.name" .root)) $values.aws.existingSecret $values.demo.enabled -}}
name: {{ .name }}
image: {{ .image | default (include "sparkify.image" .root) | quote }}
imagePullPolicy: {{ $values.image.pullPolicy }}
args: {{ toJson .args }}
env: {{ concat (.env | default list) $values.extraEnv | toJson }}
envFrom: {{ concat (ternary (list (dict "secretRef" (dict "name" $secret))) list (ne $secret "")) $values.extraEnvFrom | toJson }}
resources: {{ toJson .resources }}
securityContext: {{ toJson $values.securityContext }}
terminationMessagePolicy: FallbackToLogsOnError
volumeMounts: {{ concat (list (dict "name" "settings" "mountPath" "/etc/sparkify-etl" "readOnly" true)) (.mounts | default list) $values.extraVolumeMounts | toJson }}
{{- end -}}

{{/* A pod template around one such container. Also takes needsApi, volumes and init. */}}
{{- define "sparkify.pod" -}}
{{- $values := .root.Values -}}
metadata:
  labels: {{ merge (dict "app.kubernetes.io/component" .name) (include "sparkify.selector" .root | fromYaml) $values.podLabels | toJson }}
  annotations: {{ toJson $values.podAnnotations }}
spec:
  restartPolicy: Never
  serviceAccountName: {{ include "sparkify.serviceAccount" .root | quote }}
  automountServiceAccountToken: {{ .needsApi | default false }}
  {{- include "sparkify.placement" .root | nindent 2 }}
  {{- with .init }}
  initContainers:
    - {{ include "sparkify.container" . | indent 6 | trim }}
  {{- end }}
  containers:
    - {{ include "sparkify.container" . | indent 6 | trim }}
  volumes: {{ concat (list (dict "name" "settings" "configMap" (dict "name" (include "sparkify.name" .root)))) (.volumes | default list) $values.extraVolumes | toJson }}
{{- end -}}

{{/* The spec of a Job that runs one such pod. */}}
{{- define "sparkify.job" -}}
backoffLimit: {{ .root.Values.backoffLimit | int }}
activeDeadlineSeconds: {{ .root.Values.activeDeadlineSeconds | int }}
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

{{/* The controller's Job. Takes root, and perhaps init. */}}
{{- define "sparkify.controllerJob" -}}
{{- $env := list -}}
{{- range $name, $path := dict "NAMESPACE" "metadata.namespace" "OWNER_NAME" "metadata.labels['batch.kubernetes.io/job-name']" "OWNER_UID" "metadata.labels['batch.kubernetes.io/controller-uid']" -}}
{{- $env = append $env (dict "name" (printf "SPARKIFY_KUBERNETES_%s" $name) "valueFrom" (dict "fieldRef" (dict "fieldPath" $path))) -}}
{{- end -}}
{{- $args := list "run" "--config" "/etc/sparkify-etl/settings.json" "--json" -}}
{{- include "sparkify.job" (dict "root" .root "init" .init "name" "controller" "args" $args "env" $env "resources" .root.Values.controller.resources "needsApi" true) -}}
{{- end -}}

{{/* What both CronJobs have in common. */}}
{{- define "sparkify.cron" -}}
timeZone: {{ .Values.timeZone | quote }}
# This covers scheduled runs only. The lock in the store covers the rest.
concurrencyPolicy: Forbid
startingDeadlineSeconds: {{ .Values.startingDeadlineSeconds | int }}
successfulJobsHistoryLimit: {{ .Values.successfulJobsHistoryLimit | int }}
failedJobsHistoryLimit: {{ .Values.failedJobsHistoryLimit | int }}
{{- end -}}
