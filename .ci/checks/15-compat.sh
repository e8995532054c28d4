#!/usr/bin/env bash
# Fails if a Go program, a configuration or a cell map that worked with the last release would not work now.
set -euo pipefail
cd "$(dirname "$0")/../.."
source .ci/lib.sh

release=be11084

need git git
git cat-file -e "$release^{commit}" 2>/dev/null || fail "the released commit $release is not in this clone; run: git fetch --unshallow"
old=$(mktemp -d)
trap 'rm -rf "$old"' EXIT
git archive "$release" | tar -x -C "$old"

go run -C tools/compat . "$old" "$PWD" rx sipfwd pani cellmap metrics || fail "the public packages must be mended as listed above"

epsfb=$old/current-epsfb
go build -o "$epsfb" ./cmd/epsfb
cd "$old"

# The release's other configurations get the files that they name, and its manual gives a second map.
cp configs/cells.csv tools/bench/
echo 0123456789abcdef0123456789abcdef >token
sed -n '/pcscf-0.yaml: |/,/^---/s/^    //p' configs/kubernetes/epsfb.yaml |
	sed 's|/var/lib/epsfb|configs|; s|/run/secrets/epsfb/||' >kubernetes.yaml
sed -n '/^```csv/,/^```$/{/^```/!p}' docs/cell-maps.md >manual.csv

# prints TEXT ARGUMENT... fails unless epsfb succeeds and prints the text.
prints() {
	local out
	out=$("$epsfb" "${@:2}") || fail "epsfb ${*:2} failed on the files of $release"
	[[ $out == *"$1"* ]] || fail "epsfb ${*:2} printed this, without \"$1\": $out"
}

for config in configs/epsfb.yaml tools/bench/epsfb.yaml kubernetes.yaml; do
	prints "cell map: 6 rows" check --config "$config"
	prints "area_code=025 region_code=250 match=cell" lookup --config "$config" 46001DE0400DE0575000
done
prints "area_code=0755 region_code=203 match=cell" lookup --cells configs/cells.csv 4600125402A1B301
prints "area_code=025 region_code=000 match=tac" lookup --cells configs/cells.csv 46001D80A0000001
prints "cell map: 4 rows" cellmap check manual.csv
prints "area_code=025 region_code=000 match=tac" lookup --cells manual.csv 46001D8FF0000001
