{{- if .Values.metrics.prometheusRule.enabled }}
{{- $rule := .Values.metrics.prometheusRule }}
{{- $job := (.Values.settings.metrics).job | default "sparkify-etl" }}
{{- $release := printf "job=%q,instance=%q" $job (include "sparkify.instance" .) }}
{{- $run := printf "%s,command=\"run\"" $release }}
{{- $drain := printf "%s,command=\"drain\"" $release }}
{{- $hasRun := include "sparkify.output" . }}
{{- $critical := merge dict ($rule.alertLabels | default dict) (dict "severity" "critical") | toJson }}
{{- $warning := merge dict ($rule.alertLabels | default dict) (dict "severity" "warning") | toJson }}
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: {{ include "sparkify.name" . }}
  labels:
    {{- merge (include "sparkify.labels" . | fromYaml) ($rule.labels | default dict) | toYaml | nindent 4 }}
spec:
  groups:
    - name: {{ include "sparkify.instance" . | quote }}
      rules:
        - alert: SparkifyRejects
          expr: |-
            sparkify_reject_ratio{ {{- $release -}} } > {{ $rule.rejectRatio }}
          labels: {{ $warning }}
          annotations:
            summary: The last {{`{{ $labels.command }}`}} rejected {{`{{ $value | humanizePercentage }}`}} of its records. Its report says why.
        {{- if $hasRun }}
        - alert: SparkifyRunStale
          expr: |-
            time() - sparkify_last_success_timestamp_seconds{ {{- $run -}} } > {{ int $rule.staleRunSeconds }}
          labels: {{ $critical }}
          annotations:
            summary: No run has succeeded for {{`{{ $value | humanizeDuration }}`}}. See the controller's log.
        - alert: SparkifyRunStale
          expr: |-
            absent(sparkify_last_success_timestamp_seconds{ {{- $run -}} })
          for: {{ int $rule.staleRunSeconds }}s
          labels: {{ $critical }}
          annotations:
            summary: No successful run is on record. See the controller's log, and scrape the Pushgateway with honor_labels.
        - alert: SparkifyInputLost
          expr: |-
            sparkify_missing_input_files{ {{- $run -}} ,fate!="kept"} > 0
          labels: {{ $critical }}
          annotations:
            summary: Input files that were read before are gone, and their rows are {{`{{ $labels.fate }}`}}, as the lake's missingInput asks. Restore the files, or set it back to keep, the default.
        - alert: SparkifyCheckFailed
          expr: |-
            sparkify_check_failed{ {{- $run -}} } > 0
          labels: {{ $warning }}
          annotations:
            summary: The check {{`{{ $labels.check }}`}} failed in the last run. sparkify-etl status gives the day and the files, and says whether it was published.
        {{- with int $rule.stalePlaysSeconds }}
        - alert: SparkifyPlaysStale
          expr: |-
            time() - sparkify_newest_play_timestamp_seconds{ {{- $run -}} } > {{ . }}
          labels: {{ $critical }}
          annotations:
            summary: The newest published play is {{`{{ $value | humanizeDuration }}`}} old. Either logs have stopped, or runs are being refused.
        {{- end }}
        - alert: SparkifyInputSuspect
          expr: |-
            sparkify_input_findings{ {{- $run -}} } > 0
          labels: {{ $warning }}
          annotations:
            summary: The last run found a sign that plays are missing ({{`{{ $labels.kind }}`}}). Its report says where.
        {{- end }}
        {{- if .Values.kafka.enabled }}
        - alert: SparkifyDrainStale
          expr: |-
            time() - sparkify_last_success_timestamp_seconds{ {{- $drain -}} } > {{ int $rule.staleDrainSeconds }}
          labels: {{ $critical }}
          annotations:
            summary: No drain has succeeded for {{`{{ $value | humanizeDuration }}`}}. Kafka's retention will delete what is not drained.
        - alert: SparkifyDrainStale
          expr: |-
            absent(sparkify_last_success_timestamp_seconds{ {{- $drain -}} })
          for: {{ int $rule.staleDrainSeconds }}s
          labels: {{ $critical }}
          annotations:
            summary: No successful drain is on record. See the drain's pod, and scrape the Pushgateway with honor_labels.
        - alert: SparkifyDrainLag
          expr: |-
            sparkify_drain_lag_messages{ {{- $drain -}} } > {{ int $rule.lagMessages }}
          for: 30m
          labels: {{ $warning }}
          annotations:
            summary: The drain is {{`{{ $value | humanize }}`}} messages behind on {{`{{ $labels.topic }}`}}.
        - alert: SparkifyDrainLoss
          # A drain's gauges last only until the next drain, which is too short for a loss.
          expr: |-
            max_over_time(sparkify_drain_losses{ {{- $drain -}} }[1d]) > 0
          labels: {{ $critical }}
          annotations:
            summary: Messages left Kafka before they were drained. The drain's report names the offsets.
        {{- end }}
{{- end }}
