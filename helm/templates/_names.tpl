{{/* At most 44 characters, so that a CronJob's name fits 52 with a suffix. A name that is cut gets a hash. */}}
{{- define "sparkify.name" -}}
{{- /* As a sub-chart, this chart goes by its alias, which may have capitals and underscores. */ -}}
{{- $chart := lower .Chart.Name | replace "_" "-" -}}
{{- $name := ternary .Release.Name (printf "%s-%s" .Release.Name $chart) (contains $chart .Release.Name) -}}
{{- $name = .Values.fullnameOverride | default $name | replace "." "-" -}}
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

{{/* For Jobs and pods. */}}
{{- define "sparkify.podLabels" -}}
{{- merge (include "sparkify.selector" . | fromYaml) (.Values.commonLabels | default dict) | toYaml -}}
{{- end -}}

{{- define "sparkify.labels" -}}
{{- $own := dict "app.kubernetes.io/version" .Chart.AppVersion "app.kubernetes.io/managed-by" .Release.Service -}}
{{- $_ := set $own "helm.sh/chart" (printf "%s-%s" .Chart.Name .Chart.Version | replace "+" "_") -}}
{{- merge $own (include "sparkify.podLabels" . | fromYaml) | toYaml -}}
{{- end -}}

{{- define "sparkify.serviceAccount" -}}
{{- .Values.serviceAccount.name | default (include "sparkify.name" .) -}}
{{- end -}}

{{/* A released chart has its image's digest in an annotation. A tag or a digest in the values takes its place. */}}
{{- define "sparkify.image" -}}
{{- $image := .Values.image -}}
{{- $digest := $image.digest -}}
{{- $tag := $image.tag -}}
{{- if not (or $tag $digest) }}{{ $digest = index .Chart.Annotations "sparkify-etl/image-digest" }}{{ end -}}
{{- if and $tag (not (kindIs "string" $tag)) }}{{ $tag = int64 $tag | toString }}{{ end -}}
{{- if $digest -}}
{{- printf "%s@%s" $image.repository $digest -}}
{{- else -}}
{{- printf "%s:%s" $image.repository ($tag | default .Chart.AppVersion) -}}
{{- end -}}
{{- end -}}

{{/* Empty when the drain is installed alone. */}}
{{- define "sparkify.output" -}}
{{- ternary "s3://sparkify/lake" (.Values.output | default "") .Values.demo.enabled -}}
{{- end -}}

{{/* The instance label of this release's metrics. */}}
{{- define "sparkify.instance" -}}
{{- (.Values.settings.metrics).instance | default (printf "%s.%s" (include "sparkify.name" .) .Release.Namespace) -}}
{{- end -}}
