#!/usr/bin/env bash
# Runs epsfb with Kamailio, SIPp, freeDiameter and tshark, in a network namespace that no packet can leave.
# Then one short round of the benchmark shows that it still runs. Its figures are not judged.
set -euo pipefail
cd "$(dirname "$0")/../.."
source .ci/lib.sh

apt_install kamailio kamailio-ims-modules sip-tester freediameterd freediameter-extensions tshark iproute2 util-linux

go test -tags peers -count=1 -timeout 20m ./test/peers
go run ./tools/bench -runs 1 -warm 1 -seconds 2 -rate 100 -parts cost,latency >/dev/null
