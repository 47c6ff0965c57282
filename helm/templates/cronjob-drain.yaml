{{- if .Values.kafka.enabled }}
{{- $drain := dict "root" . "name" "drain" "args" (list "drain" "--config" "/etc/sparkify-etl/settings.json" "--json") "resources" .Values.kafka.resources }}
{{- with .Values.kafka.sasl.existingSecret }}
{{- $secret := . }}
{{- $env := list }}
{{- range list "username" "password" }}
{{- $env = append $env (dict "name" (printf "SPARKIFY_KAFKA_SASL_%s" (upper .)) "valueFrom" (dict "secretKeyRef" (dict "name" $secret "key" .))) }}
{{- end }}
{{- $_ := set $drain "env" $env }}
{{- end }}
{{- with .Values.kafka.tls.existingSecret }}
{{- $_ := set $drain "volumes" (list (dict "name" "kafka-tls" "secret" (dict "secretName" .))) }}
{{- $_ := set $drain "mounts" (list (dict "name" "kafka-tls" "mountPath" "/etc/kafka-tls" "readOnly" true)) }}
{{- end }}
apiVersion: batch/v1
kind: CronJob
metadata:
  name: {{ include "sparkify.name" . }}-drain
  labels:
    {{- include "sparkify.labels" . | nindent 4 }}
spec:
  schedule: {{ .Values.kafka.schedule | quote }}
  suspend: {{ .Values.kafka.suspend }}
  {{- include "sparkify.cron" . | nindent 2 }}
  jobTemplate:
    metadata:
      labels:
        {{- include "sparkify.selector" . | nindent 8 }}
    spec:
      {{- include "sparkify.job" $drain | nindent 6 }}
{{- end }}
