#!/usr/bin/env bash
# Two short soaks on loopback: SIP loss, PCF restarts and map reloads; then handovers and kill -9 of the real binary.
set -euo pipefail
cd "$(dirname "$0")/../.."

go test ./test/e2e -run '^TestSoak$' -count=1 -v -calls 12000 -rate 500
go test ./test/e2e -run '^TestRestartSoak$' -count=1 -v -calls 16000 -rate 300 -handovers 4 -kills 4
