apiVersion: batch/v1
kind: CronJob
metadata:
  name: {{ include "sparkify.name" . }}
  labels:
    {{- include "sparkify.labels" . | nindent 4 }}
spec:
  schedule: {{ .Values.schedule | quote }}
  suspend: {{ .Values.suspend }}
  {{- include "sparkify.cron" . | nindent 2 }}
  jobTemplate:
    metadata:
      labels:
        {{- include "sparkify.selector" . | nindent 8 }}
    spec:
      {{- include "sparkify.controllerJob" (dict "root" .) | nindent 6 }}
