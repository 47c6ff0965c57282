{{/* Matches an address with a password, or with a query that may hold a token. */}}
{{- define "sparkify.secretAddress" -}}://.*[@?]{{- end -}}

{{/* The settings that are addresses, as JSON, by their variables. */}}
{{- define "sparkify.addresses" -}}
{{- $addresses := dict "SPARKIFY_METRICS_PUSHGATEWAY" .Values.metrics.pushgateway -}}
{{- $_ := set $addresses "SPARKIFY_S3_INPUT_ENDPOINT" ((.Values.settings.s3).input).endpoint -}}
{{- $_ := set $addresses "SPARKIFY_CATALOG_GLUE_ENDPOINT" ((.Values.settings.catalog).glue).endpoint -}}
{{- $_ := set $addresses "SPARKIFY_CATALOG_REST_TOKEN_ENDPOINT" ((.Values.settings.catalog).rest).tokenEndpoint -}}
{{- if not .Values.demo.enabled }}{{ $_ := set $addresses "SPARKIFY_S3_ENDPOINT" .Values.aws.endpoint }}{{ end -}}
{{- if .Values.kafka.enabled }}{{ $_ := set $addresses "SPARKIFY_KAFKA_SASL_TOKEN_ENDPOINT" .Values.kafka.sasl.tokenEndpoint }}{{ end -}}
{{- toJson $addresses -}}
{{- end -}}

{{/* The variables whose values belong in the chart's own Secret, as JSON. */}}
{{- define "sparkify.secrets" -}}
{{- $isSecret := include "sparkify.secretAddress" . -}}
{{- $secrets := dict -}}
{{- with ((.Values.settings.catalog).rest).token }}{{ $_ := set $secrets "SPARKIFY_CATALOG_REST_TOKEN" . }}{{ end -}}
{{- with ((.Values.settings.catalog).rest).clientSecret }}{{ $_ := set $secrets "SPARKIFY_CATALOG_REST_CLIENT_SECRET" . }}{{ end -}}
{{- $addresses := include "sparkify.addresses" . | fromJson -}}
{{- $_ := set $addresses "SPARKIFY_KUBERNETES_SIDECAR_QUIT_URLS" (join "," .Values.sidecars.quitUrls) -}}
{{- range $name, $address := $addresses -}}
{{- if regexMatch $isSecret ($address | default "") }}{{ $_ := set $secrets $name $address }}{{ end -}}
{{- end -}}
{{- range .Values.extraEnv -}}
{{- $value := .value | default "" | toString -}}
{{- $hasSecretName := regexMatch "(?i)(PASSWORD|SECRET|TOKEN|_KEY)$" .name -}}
{{- $isSecretProxy := and (regexMatch "(?i)_PROXY$" .name) (contains "@" $value) -}}
{{- $_ := unset $secrets .name -}}
{{- /* A value that refers to another variable has its secret there, and would not be expanded in a Secret. */ -}}
{{- if and $value (or $hasSecretName $isSecretProxy (regexMatch $isSecret $value)) (not (regexMatch "\\$\\(\\w+\\)" $value)) -}}
{{- $_ := set $secrets .name (replace "$$" "$" $value) -}}
{{- end -}}
{{- end -}}
{{- toJson $secrets -}}
{{- end -}}

{{/* A container's variables, as JSON. Each name comes once, and extraEnv wins. Takes what sparkify.container does. */}}
{{- define "sparkify.env" -}}
{{- $values := .root.Values -}}
{{- $secrets := include "sparkify.secrets" .root | fromJson -}}
{{- $all := .env | default list -}}
{{- if and $values.sidecars.quitUrls (not .isInit) -}}
{{- $all = append $all (dict "name" "SPARKIFY_KUBERNETES_SIDECAR_QUIT_URLS" "value" (join "," $values.sidecars.quitUrls)) -}}
{{- end -}}
{{- range $name, $_ := include "sparkify.addresses" .root | fromJson -}}
{{- $isNeeded := or (ne $.name "worker") (hasPrefix "SPARKIFY_S3_" $name) -}}
{{- if and $isNeeded (hasKey $secrets $name) }}{{ $all = append $all (dict "name" $name) }}{{ end -}}
{{- end -}}
{{- range $name := list "SPARKIFY_CATALOG_REST_TOKEN" "SPARKIFY_CATALOG_REST_CLIENT_SECRET" -}}
{{- if and $.needsCatalog (hasKey $secrets $name) }}{{ $all = append $all (dict "name" $name) }}{{ end -}}
{{- end -}}
{{- $env := list -}}
{{- range $variable := concat $all $values.extraEnv -}}
{{- if hasKey $secrets .name -}}
{{- $source := dict "name" (printf "%s-env" (include "sparkify.name" $.root)) "key" .name -}}
{{- $variable = dict "name" .name "valueFrom" (dict "secretKeyRef" $source) -}}
{{- end -}}
{{- range $env }}{{ if eq .name $variable.name }}{{ $env = without $env . }}{{ end }}{{ end -}}
{{- $env = append $env $variable -}}
{{- end -}}
{{- /* The heap's size is added to the options that extraEnv gives. */ -}}
{{- with .heapMib -}}
{{- $options := printf "--max-old-space-size=%d" (int .) -}}
{{- range $env -}}
{{- if eq .name "NODE_OPTIONS" -}}
{{- $env = without $env . -}}
{{- if .valueFrom }}{{ $env = append $env (dict "name" "EXTRA_NODE_OPTIONS" "valueFrom" .valueFrom) }}{{ end -}}
{{- $options = printf "%s %s" (ternary (.value | default "") "$(EXTRA_NODE_OPTIONS)" (empty .valueFrom)) $options -}}
{{- end -}}
{{- end -}}
{{- $env = append $env (dict "name" "NODE_OPTIONS" "value" $options) -}}
{{- end -}}
{{- toJson $env -}}
{{- end -}}
