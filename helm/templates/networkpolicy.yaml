{{- if .Values.networkPolicy.enabled }}
{{- $policy := .Values.networkPolicy }}
{{- $release := dict "podSelector" (dict "matchLabels" (include "sparkify.selector" . | fromYaml)) }}
{{- $ingress := $policy.ingress | default list }}
{{- /* A policy sees the port of the DNS pod, and not that of its Service. On OpenShift that is 5353. */}}
{{- $dnsPorts := list }}
{{- range $port := list 53 5353 }}
{{- $dnsPorts = concat $dnsPorts (list (dict "port" $port "protocol" "UDP") (dict "port" $port "protocol" "TCP")) }}
{{- end }}
{{- $dns := dict "ports" $dnsPorts }}
{{- $egress := prepend ($policy.egress | default list) $dns }}
{{- if .Values.demo.enabled }}
{{- $s3 := list (dict "port" 8333 "protocol" "TCP") }}
{{- $ingress = append $ingress (dict "from" (list $release) "ports" $s3) }}
{{- $egress = append $egress (dict "to" (list $release) "ports" $s3) }}
{{- end }}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: {{ include "sparkify.name" . }}
  labels:
    {{- include "sparkify.labels" . | nindent 4 }}
spec:
  podSelector: {{ toJson $release.podSelector }}
  policyTypes: [Ingress, Egress]
  # The job listens on no port.
  ingress: {{ toJson $ingress }}
  # Where S3, the API server and the brokers are differs from one cluster to the next, so all is open until it is said.
  egress: {{ ternary (list dict) $egress (empty $policy.egress) | toJson }}
{{- end }}
