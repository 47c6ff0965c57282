{{- with include "sparkify.secrets" . | fromJson }}
apiVersion: v1
kind: Secret
metadata:
  name: {{ include "sparkify.name" $ }}-env
  labels:
    {{- include "sparkify.labels" $ | nindent 4 }}
data:
  {{- range $name, $value := . }}
  {{ $name | quote }}: {{ b64enc $value | quote }}
  {{- end }}
{{- end }}
