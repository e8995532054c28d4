#!/usr/bin/env bash
# Loads the status page in headless Chromium.
set -euo pipefail
cd "$(dirname "$0")/../.."
source .ci/lib.sh

need chromium chromium

go test -tags peers -count=1 -run Chromium ./test/e2e
