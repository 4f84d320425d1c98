#!/bin/sh
# The InfluxDB image runs this once, after its first setup.
# These are v1 authorizations: unlike an API token, their secret can be chosen before the server has ever run.
set -eu
bucket=$DOCKER_INFLUXDB_INIT_BUCKET_ID
# Reprocessing deletes old results, and DELETE asks for a default retention policy.
influx v1 dbrp create --bucket-id "$bucket" --db heliospec --rp autogen --default
influx v1 auth create --username heliospec --password "$INFLUXDB_HELIOSPEC_SECRET" --read-bucket "$bucket" --write-bucket "$bucket"
influx v1 auth create --username grafana --password "$INFLUXDB_GRAFANA_SECRET" --read-bucket "$bucket"
