{{- if and .Values.rbac.create (include "sparkify.output" .) }}
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: {{ include "sparkify.name" . }}
  labels:
    {{- include "sparkify.labels" . | nindent 4 }}
rules:
  - apiGroups: [batch]
    resources: [jobs]
    verbs: [create, get, list, delete]
  # To say why a Job failed, or why its pods do not start.
  - apiGroups: ['']
    resources: [pods, events]
    verbs: [list]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: {{ include "sparkify.name" . }}
  labels:
    {{- include "sparkify.labels" . | nindent 4 }}
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: Role
  name: {{ include "sparkify.name" . }}
subjects:
  - kind: ServiceAccount
    name: {{ include "sparkify.serviceAccount" . | quote }}
    namespace: {{ .Release.Namespace | quote }}
{{- end }}
