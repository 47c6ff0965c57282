{{- $name := include "sparkify.name" . -}}
{{- $own := pick .Values "input" "songs" "logs" "output" | deepCopy -}}
{{- $_ := set $own "s3" (pick .Values.aws "region" "endpoint") -}}
{{- if .Values.demo.enabled -}}
{{- $own = dict "input" "s3://sparkify/input" "output" (include "sparkify.output" .) "s3" (dict "endpoint" (printf "http://%s-demo.%s.svc:8333" $name .Release.Namespace)) -}}
{{- end -}}
{{- with .Values.missingInput }}{{ $_ := set $own "missingInput" . }}{{ end -}}
{{- $checks := dict -}}
{{- with (.Values.checks).onFailure }}{{ $_ := set $checks "onFailure" . }}{{ end -}}
{{- with (.Values.checks).maxAgeHours }}{{ $_ := set $checks "maxAgeHours" . }}{{ end -}}
{{- with include "sparkify.checkFiles" . | fromJsonArray }}{{ $_ := set $checks "files" . }}{{ end -}}
{{- with $checks }}{{ $_ := set $own "checks" . }}{{ end -}}
{{- $_ := set $own "metrics" (dict "pushgateway" .Values.metrics.pushgateway "instance" (include "sparkify.instance" .)) -}}
{{- $kubernetes := pick .Values.worker "parallelism" "maxTasks" "retries" "startTimeoutSeconds" "apiOutageSeconds" "keepFailedJobs" "smallStageBytes" -}}
{{- $kubernetes = merge $kubernetes (dict "deadlineSeconds" .Values.activeDeadlineSeconds "podTemplate" "/etc/sparkify-etl/worker-pod.json") -}}
{{- $own = merge (dict "runner" "kubernetes" "kubernetes" $kubernetes) $own -}}
{{- if .Values.kafka.enabled -}}
{{- $_ := set $own "kafka" (include "sparkify.kafkaSettings" . | fromJson) -}}
{{- $_ := set $own "drain" (pick .Values.kafka "raw" "clean") -}}
{{- end -}}
{{- $worker := dict "root" . "role" .Values.worker "name" "worker" "args" list "image" .Values.worker.image -}}
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ $name }}
  labels:
    {{- include "sparkify.labels" . | nindent 4 }}
data:
  settings.json: |
    {{- mergeOverwrite (deepCopy .Values.settings) $own | toPrettyJson | nindent 4 }}
  worker-pod.json: |
    {{- include "sparkify.pod" $worker | fromYaml | toPrettyJson | nindent 4 }}
  {{- range $check, $sql := (.Values.checks).sql }}
  {{- if $sql }}
  {{ printf "%s.sql" $check | quote }}: {{ toJson $sql }}
  {{- end }}
  {{- end }}
