{{/* At most 44 characters, so that a CronJob's name fits 52 with a suffix. A name that is cut gets a hash. */}}
{{- define "sparkify.name" -}}
{{- $name := ternary .Release.Name (printf "%s-%s" .Release.Name .Chart.Name) (contains .Chart.Name .Release.Name) | replace "." "-" -}}
{{- if gt (len $name) 44 -}}
{{- printf "%s-%s" (trunc 37 $name | trimAll "-") (sha256sum $name | trunc 6) -}}
{{- else -}}
{{- $name -}}
{{- end -}}
{{- end -}}

{{- define "sparkify.selector" -}}
app.kubernetes.io/name: {{ .Chart.Name }}
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end -}}

{{- define "sparkify.labels" -}}
{{ include "sparkify.selector" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
helm.sh/chart: {{ printf "%s-%s" .Chart.Name .Chart.Version | replace "+" "_" }}
{{- end -}}

{{- define "sparkify.serviceAccount" -}}
{{- .Values.serviceAccount.name | default (include "sparkify.name" .) -}}
{{- end -}}

{{- define "sparkify.image" -}}
{{- printf "%s:%s" .Values.image.repository (.Values.image.tag | default .Chart.AppVersion) -}}
{{- end -}}

{{- define "sparkify.output" -}}
{{- ternary "s3://sparkify/lake" (.Values.output | default "") .Values.demo.enabled -}}
{{- end -}}
