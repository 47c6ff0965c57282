{{- if .Values.serviceAccount.create }}
apiVersion: v1
kind: ServiceAccount
metadata:
  name: {{ include "sparkify.serviceAccount" . | quote }}
  labels:
    {{- include "sparkify.labels" . | nindent 4 }}
  annotations: {{ toJson .Values.serviceAccount.annotations }}
# Only the controller's pod asks for a token.
automountServiceAccountToken: false
{{- end }}
