#!/usr/bin/env bash
# A short soak on loopback: SIP loss, PCF restarts and map reloads.
set -euo pipefail
cd "$(dirname "$0")/../.."

go test ./test/e2e -run '^TestSoak$' -count=1 -v -calls 10000 -rate 500
