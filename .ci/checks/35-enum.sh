#!/usr/bin/env bash
# Runs epsfb explain and epsfb audit against nsd and unbound, in a network namespace that has only loopback.
set -euo pipefail
cd "$(dirname "$0")/../.."
source .ci/lib.sh

need nsd nsd
need unbound unbound
need ip iproute2
need unshare util-linux

go test -tags peers -count=1 -timeout 10m ./test/realdns
