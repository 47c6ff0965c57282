{{- $name := include "sparkify.name" . -}}
{{- $kubernetes := pick .Values.worker "parallelism" "maxTasks" "retries" "startTimeoutSeconds" "apiOutageSeconds" -}}
{{- $kubernetes = merge $kubernetes (dict "deadlineSeconds" .Values.activeDeadlineSeconds "podTemplate" "/etc/sparkify-etl/worker-pod.json") -}}
{{- $own := pick .Values "input" "songs" "logs" "output" "metrics" | deepCopy -}}
{{- $_ := set $own "s3" (pick .Values.aws "region" "endpoint") -}}
{{- if .Values.demo.enabled -}}
{{- $own = dict "input" "s3://sparkify/input" "output" (include "sparkify.output" .) "metrics" .Values.metrics "s3" (dict "endpoint" (printf "http://%s-demo.%s.svc:8333" $name .Release.Namespace)) -}}
{{- end -}}
{{- $own = merge (dict "runner" "kubernetes" "kubernetes" $kubernetes) $own -}}
{{- with .Values.kafka -}}
{{- if .enabled -}}
{{- $tls := dict "enabled" .tls.enabled -}}
{{- if .tls.existingSecret }}{{ $_ := set $tls "caFile" "/etc/kafka-tls/ca.crt" }}{{ end -}}
{{- if .tls.clientCertificate }}{{ $_ := merge $tls (dict "certFile" "/etc/kafka-tls/tls.crt" "keyFile" "/etc/kafka-tls/tls.key") }}{{ end -}}
{{- $_ := set $own "kafka" (dict "brokers" .brokers "tls" $tls "sasl" (pick .sasl "mechanism")) -}}
{{- $_ := set $own "drain" (pick . "raw" "clean") -}}
{{- end -}}
{{- end -}}
{{- $worker := dict "root" . "name" "worker" "args" list "image" .Values.worker.image "resources" .Values.worker.resources -}}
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
