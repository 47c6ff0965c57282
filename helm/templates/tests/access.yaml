{{- if include "sparkify.output" . }}
{{- $args := list "check" "--config" "/etc/sparkify-etl/settings.json" }}
{{ include "sparkify.testPod" (dict "root" . "role" .Values.controller "name" "check" "args" $args "needsCatalog" true) }}
{{- end }}
{{- if .Values.kafka.enabled }}
{{- $args := list "check" "--drain" "--config" "/etc/sparkify-etl/settings.json" }}
{{- $check := include "sparkify.kafkaAccess" . | fromJson }}
{{- range $key, $value := dict "root" . "name" "check-drain" "args" $args }}{{ $_ := set $check $key $value }}{{ end }}
---
{{ include "sparkify.testPod" $check }}
{{- end }}
