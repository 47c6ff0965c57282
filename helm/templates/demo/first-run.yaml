{{- if .Values.demo.enabled }}
{{- $args := list "generate" "--config" "/etc/sparkify-etl/settings.json" "--output" "s3://sparkify/input" "--if-empty" "--events" (.Values.demo.events | int | toString) }}
{{- $generate := dict "root" . "role" .Values.controller "name" "generate" "args" $args "isInit" true }}
{{- $job := include "sparkify.controllerJob" (dict "root" . "init" $generate) | fromYaml }}
apiVersion: batch/v1
kind: Job
metadata:
  # A Job cannot be changed, so each revision has its own.
  name: {{ include "sparkify.name" . }}-demo-{{ .Release.Revision }}
  labels:
    {{- include "sparkify.labels" . | nindent 4 }}
  annotations:
    # Under Argo CD the revision is always 1, so it has to make the Job anew.
    argocd.argoproj.io/sync-options: Force=true,Replace=true
spec:
  {{- /* The S3 server may still be pulling its image. */}}
  {{- set $job "backoffLimit" 6 | toYaml | nindent 2 }}
{{- end }}
