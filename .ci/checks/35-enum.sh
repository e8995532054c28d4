#!/usr/bin/env bash
# Runs epsfb explain, epsfb audit and epsfb-enum with Debian's DNS servers, Kamailio and zeep, and three ENUM servers under
# crashes and partitions. All is in a network namespace that has only loopback.
set -euo pipefail
cd "$(dirname "$0")/../.."
source .ci/lib.sh

need nsd nsd
need unbound unbound
need knotd knot
need kamailio kamailio
need sipp sip-tester
apt_install python3-zeep
need ip iproute2
need unshare util-linux

go test -tags peers -count=1 -timeout 10m ./test/realdns
