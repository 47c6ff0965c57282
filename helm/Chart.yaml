apiVersion: v2
name: sparkify-etl
description: Batch ETL from Sparkify JSON in S3 to a Parquet star schema, as Indexed Jobs
type: application
version: 0.1.0
appVersion: 0.1.0
# Retries for each index are on by default from 1.29.
kubeVersion: '>=1.29.0-0'
