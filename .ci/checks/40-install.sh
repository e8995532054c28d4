#!/usr/bin/env bash
# Gets epsfb in each way that docs/deployment.md offers, and runs it outside the checkout. Nothing is installed.
set -euo pipefail
cd "$(dirname "$0")/../.."
source .ci/lib.sh

need dpkg-deb dpkg
need readelf binutils
need systemd-analyze systemd
need jq jq

checkout=$PWD
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
root=$work/root
unit=$root/usr/lib/systemd/system/epsfb.service

runs_demo() {
	(cd "$work/empty" && "$1" demo --calls 1 --json) >"$work/demo.json" || fail "$1: the demo failed"
	jq -e '[.. | .saved_ms? | numbers] | length > 0' "$work/demo.json" >/dev/null || fail "$1: the demo reported no saving"
}

is_static() {
	local headers
	headers=$(readelf --program-headers --wide "$1")
	[[ $headers == *LOAD* && $headers != *INTERP* && $headers != *DYNAMIC* ]] || fail "$1 is not statically linked"
}

has_no_tool_module() {
	local modules tools='grafana|goreleaser|golangci|chromedp'
	modules=$(go version -m "$1" | awk '$1 == "dep" { print $2 }')
	[[ $modules == *go.uber.org/zap* ]] || fail "the modules of $1 cannot be read"
	! grep -E "$tools" <<<"$modules" || fail "$1 links a module that only tools need"
	! grep -E 'grafana|goreleaser' go.mod || fail "go.mod names a module that only tools need"
}

unit_is_sound() {
	local complaints
	# systemd-analyze looks for the programs on this machine, and exits with 0 after a misspelt key.
	sed "s|=/usr/bin/epsfb|=$root/usr/bin/epsfb|" "$unit" >"$work/epsfb.service"
	complaints=$(systemd-analyze verify --man=no "$work/epsfb.service" 2>&1) || fail "$complaints"
	[[ $complaints != *epsfb* ]] || fail "$complaints"
	systemd-analyze security --offline=true --threshold=15 "$unit" | tail -n 1 || fail "the unit's exposure is over 1.5"
	systemd-sysusers --root="$root" epsfb.conf 2>/dev/null
	grep -q "^$(sed -n 's/^User=//p' "$unit"):" "$root/etc/passwd" || fail "the package does not create the unit's user"
}

# script_calls WANTED SCRIPT ARGUMENT... runs a maintainer script with nothing but recorders on its PATH.
script_calls() {
	local calls
	: >"$work/calls"
	PATH=$work/recorders DPKG_ROOT=$root "$work/control/$2" "${@:3}" >/dev/null
	calls=$(sed "s| --root=$root||" "$work/calls" | paste -sd ';')
	[[ $calls == "$1" ]] || fail "${*:2} ran \"$calls\", not \"$1\""
}

only_removal_stops_the_service() {
	local program
	mkdir -p "$work/recorders" "$root/run/systemd/system"
	for program in systemctl systemd-sysusers; do
		printf '#!/bin/sh\necho "%s $*" >>"%s"\n' "$program" "$work/calls" >"$work/recorders/$program"
		chmod +x "$work/recorders/$program"
	done
	local configure='systemd-sysusers epsfb.conf;systemctl daemon-reload;systemctl --quiet is-active epsfb.service'
	script_calls "$configure" postinst configure ''
	script_calls '' prerm upgrade 2.0.0
	script_calls '' postrm upgrade 2.0.0
	script_calls "$configure" postinst configure 1.0.0
	script_calls 'systemctl disable --now epsfb.service' prerm remove
	script_calls 'systemctl daemon-reload' postrm remove
}

mkdir "$work/empty"
tools/package/build --version 1.2.0-rc1 --out "$work/dist" >/dev/null
(cd "$work/dist" && sha256sum --check --quiet ./*.sha256)
is_static "$work/dist/epsfb"
has_no_tool_module "$work/dist/epsfb"

echo "-- the Debian package"
deb=("$work"/dist/*.deb)
dpkg-deb --extract "${deb[0]}" "$root"
dpkg-deb --control "${deb[0]}" "$work/control"
cmp "$work/dist/epsfb" "$root/usr/bin/epsfb"
[[ $("$root/usr/bin/epsfb" version) == 'epsfb 1.2.0-rc1 '* ]] || fail "the binary does not know its version"
dpkg --compare-versions "$(dpkg-deb --field "${deb[0]}" Version)" lt 1.2.0 || fail "a release would not upgrade its candidate"
diff <(cd "$root" && find etc -type f -printf '/%p\n' | sort) <(grep . "$work/control/conffiles" | sort) ||
	fail "an upgrade would overwrite a file in /etc"
[[ -f $root$(sed -n 's/^Documentation=file://p' "$unit") ]] || fail "the unit's Documentation is not in the package"
(cd "$work/empty" && "$root/usr/bin/epsfb" check --config "$root$(sed -n 's/^ExecStart=.* --config //p' "$unit")")
runs_demo "$root/usr/bin/epsfb"
unit_is_sound
only_removal_stops_the_service

echo "-- the tarball"
mkdir "$work/tar"
tar -xzf "$work"/dist/*.tar.gz -C "$work/tar" --strip-components=1
cmp "$work/dist/epsfb" "$work/tar/epsfb"
(cd "$work/tar" && ./epsfb check --config configs/epsfb.yaml)

echo "-- go install from a clone"
git clone --quiet "file://$checkout" "$work/clone"
(cd "$work/clone" && GOBIN=$work/bin go install ./cmd/epsfb)
rm -rf "$work/clone"
runs_demo "$work/bin/epsfb"
