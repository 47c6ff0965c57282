{{- $args := list "check" "--config" "/etc/sparkify-etl/settings.json" }}
{{- $pod := include "sparkify.pod" (dict "root" . "name" "check" "args" $args "resources" .Values.controller.resources) | fromYaml }}
{{- $hook := dict "helm.sh/hook" "test" "helm.sh/hook-delete-policy" "before-hook-creation,hook-succeeded" }}
apiVersion: v1
kind: Pod
metadata:
  name: {{ include "sparkify.name" . }}-check
  labels: {{ toJson $pod.metadata.labels }}
  annotations: {{ merge $hook $pod.metadata.annotations | toJson }}
spec:
  {{- toYaml $pod.spec | nindent 2 }}
