#!/usr/bin/env bash
# Tests the alerts, and the dashboard's queries against a real Prometheus that scrapes the demo on loopback.
set -euo pipefail
cd "$(dirname "$0")/../.."
source .ci/lib.sh

need prometheus prometheus
need promtool promtool

promtool check config configs/prometheus/prometheus.yml
promtool test rules configs/prometheus/alerts_test.yml
go test -C tools/dashboard -tags peers -count=1 -timeout 10m .
