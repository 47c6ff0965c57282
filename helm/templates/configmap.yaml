{{- $name := include "sparkify.name" . -}}
{{- /* An empty setting would clear what the lake remembers, so a value that is empty is left out. */ -}}
{{- $own := pick .Values "input" "songs" "logs" "output" | deepCopy -}}
{{- $s3 := dict -}}
{{- with .Values.aws.region }}{{ $_ := set $s3 "region" . }}{{ end -}}
{{- with .Values.aws.endpoint }}{{ $_ := set $s3 "endpoint" . }}{{ end -}}
{{- with $s3 }}{{ $_ := set $own "s3" . }}{{ end -}}
{{- if .Values.demo.enabled -}}
{{- $own = dict "input" "s3://sparkify/input" "output" (include "sparkify.output" .) "s3" (dict "endpoint" (printf "http://%s-demo.%s.svc:8333" $name .Release.Namespace)) -}}
{{- end -}}
{{- with .Values.missingInput }}{{ $_ := set $own "missingInput" . }}{{ end -}}
{{- $checks := dict -}}
{{- with .Values.checks.onFailure }}{{ $_ := set $checks "onFailure" . }}{{ end -}}
{{- with .Values.checks.maxAgeHours }}{{ $_ := set $checks "maxAgeHours" . }}{{ end -}}
{{- with include "sparkify.checkFiles" . | fromJsonArray }}{{ $_ := set $checks "files" . }}{{ end -}}
{{- with $checks }}{{ $_ := set $own "checks" . }}{{ end -}}
{{- $metrics := dict "instance" (include "sparkify.instance" .) -}}
{{- with .Values.metrics.pushgateway }}{{ $_ := set $metrics "pushgateway" . }}{{ end -}}
{{- $_ := set $own "metrics" $metrics -}}
{{- $kubernetes := pick .Values.worker "parallelism" "maxTasks" "retries" "startTimeoutSeconds" "apiOutageSeconds" "keepFailedJobs" -}}
{{- $kubernetes = merge $kubernetes (dict "deadlineSeconds" .Values.activeDeadlineSeconds "podTemplate" "/etc/sparkify-etl/worker-pod.json") -}}
{{- $own = merge (dict "runner" "kubernetes" "kubernetes" $kubernetes) $own -}}
{{- if .Values.kafka.enabled -}}
{{- $_ := set $own "kafka" (include "sparkify.kafkaSettings" . | fromJson) -}}
{{- $_ := set $own "drain" (pick .Values.kafka "raw" "clean") -}}
{{- end -}}
{{- $settings := mergeOverwrite (deepCopy .Values.settings) $own -}}
{{- /* An address with a secret reaches the pods as a variable, from the chart's Secret. */ -}}
{{- range list $settings.metrics $settings.s3 ($settings.s3).input ($settings.catalog).glue ($settings.catalog).rest ($settings.kafka).sasl -}}
{{- $group := . | default dict -}}
{{- range $key, $address := pick $group "pushgateway" "endpoint" "tokenEndpoint" -}}
{{- if regexMatch (include "sparkify.secretAddress" $) ($address | default "") }}{{ $_ := unset $group $key }}{{ end -}}
{{- end -}}
{{- end -}}
{{- /* So does the login to a REST catalogue. */ -}}
{{- with ($settings.catalog).rest }}{{ $_ := unset . "token" }}{{ $_ := unset . "clientSecret" }}{{ end -}}
{{- $worker := dict "root" . "role" .Values.worker "name" "worker" "args" list "image" .Values.worker.image -}}
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ $name }}
  labels:
    {{- include "sparkify.labels" . | nindent 4 }}
data:
  settings.json: |
    {{- $settings | toPrettyJson | nindent 4 }}
  worker-pod.json: |
    {{- include "sparkify.pod" $worker | fromYaml | toPrettyJson | nindent 4 }}
  {{- range $check, $sql := .Values.checks.sql }}
  {{- if $sql }}
  {{ printf "%s.sql" $check | quote }}: {{ toJson $sql }}
  {{- end }}
  {{- end }}
