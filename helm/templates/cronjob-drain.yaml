{{- if .Values.kafka.enabled }}
{{- $kafka := .Values.kafka }}
{{- /*
A drain that is stuck must not hold up the next, and one that is busy must not be left idle until it. It commits as it
goes, so stopping it costs nothing. On a frequent schedule it gets a short deadline. Unless the schedule leaves a pod
little time to start, the next drain also replaces it, which works even when its node is dead.
*/}}
{{- $deadline := $kafka.activeDeadlineSeconds }}
{{- $policy := "Forbid" }}
{{- if not $deadline }}
{{- if regexMatch "^\\*(/([1-9]|1[0-5]))? +\\* " $kafka.schedule }}{{ $deadline = min 840 .Values.activeDeadlineSeconds }}{{ end }}
{{- if not (regexMatch "^\\*(/([1-9]|1[0-4]))? " $kafka.schedule) }}{{ $policy = "Replace" }}{{ end }}
{{- end }}
{{- $args := list "drain" "--config" "/etc/sparkify-etl/settings.json" "--json" }}
{{- $drain := include "sparkify.kafkaAccess" . | fromJson }}
{{- range $key, $value := dict "root" . "name" "drain" "args" $args "deadline" $deadline }}{{ $_ := set $drain $key $value }}{{ end }}
{{ include "sparkify.cronJob" (dict "root" . "suffix" "-drain" "schedule" $kafka.schedule "suspend" $kafka.suspend "concurrencyPolicy" $policy "job" (include "sparkify.job" $drain)) }}
{{- if $kafka.rebuild }}
{{- $rebuild := dict "root" . "role" $kafka "name" "rebuild" "args" (append $args "--rebuild") }}
---
# Only a pattern for `kubectl create job --from`.
{{ include "sparkify.cronJob" (dict "root" . "suffix" "-rebuild" "schedule" "@yearly" "suspend" true "job" (include "sparkify.job" $rebuild)) }}
{{- end }}
{{- end }}
