{{- if include "sparkify.output" . }}
{{- $job := include "sparkify.controllerJob" (dict "root" .) }}
{{ include "sparkify.cronJob" (dict "root" . "suffix" "" "schedule" .Values.schedule "suspend" .Values.suspend "job" $job) }}
{{- end }}
