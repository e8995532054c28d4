#!/usr/bin/env bash
# Gets epsfb in each way that docs/deployment.md offers, and runs it outside the checkout. Nothing is installed.
set -euo pipefail
cd "$(dirname "$0")/../.."
source .ci/lib.sh

need dpkg-deb dpkg
need readelf binutils
need systemd-analyze systemd
need jq jq
need rpm rpm
need rpm2archive rpm2cpio

checkout=$PWD
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
root=$work/root
unit=$root/usr/lib/systemd/system/epsfb.service
enum_unit=$root/usr/lib/systemd/system/epsfb-enum.service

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
	local complaints copy=$work/${1##*/}
	# systemd-analyze looks for the programs on this machine, and exits with 0 after a misspelt key.
	sed "s|=/usr/bin/epsfb|=$root/usr/bin/epsfb|" "$1" >"$copy"
	complaints=$(systemd-analyze verify --man=no "$copy" 2>&1) || fail "$complaints"
	[[ $complaints != *epsfb* ]] || fail "$complaints"
	systemd-analyze security --offline=true --threshold=15 "$1" | tail -n 1 || fail "the exposure of $1 is over 1.5"
	[[ -f $root$(sed -n 's/^Documentation=file://p' "$1") ]] || fail "the Documentation of $1 is not in the package"
	systemd-sysusers --root="$root" epsfb.conf 2>/dev/null
	grep -q "^$(sed -n 's/^User=//p' "$1"):" "$root/etc/passwd" || fail "the package does not create the user of $1"
}

enum_server_is_sound() {
	local config
	config=$root$(sed -n 's/^ExecStart=.* --config //p' "$enum_unit")
	grep -qx "data_dir: /var/lib/$(sed -n 's/^StateDirectory=//p' "$enum_unit")" "$config" || fail "the ENUM server could not write its store"
	sed "s|^data_dir: |&$root|" "$config" >"$work/epsfb-enum.yaml"
	"$root/usr/bin/epsfb-enum" check --config "$work/epsfb-enum.yaml"
	(cd "$work/empty" && "$root/usr/bin/epsfb-enum" demo >/dev/null) || fail "the ENUM server's demo failed"
	unit_is_sound "$enum_unit"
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
	script_calls 'systemctl disable --now epsfb.service epsfb-enum.service' prerm remove
	script_calls 'systemctl daemon-reload' postrm remove
}

rpm_query() { rpm --dbpath "$work/rpmdb" --query --package "$@" "${rpm[0]}"; }

only_removing_the_rpm_stops_the_service() {
	local script
	for script in POSTIN PREUN POSTUN; do
		rpm_query --queryformat "%{$script}" >"$work/control/$script"
		chmod +x "$work/control/$script"
	done
	local configure='systemd-sysusers epsfb.conf;systemctl daemon-reload;systemctl --quiet is-active epsfb.service'
	script_calls "$configure" POSTIN 1
	script_calls "$configure" POSTIN 2
	script_calls '' PREUN 1
	script_calls '' POSTUN 1
	script_calls 'systemctl disable --now epsfb.service epsfb-enum.service' PREUN 0
	script_calls 'systemctl daemon-reload' POSTUN 0
}

mkdir "$work/empty"
tools/package/build --version 1.2.0-rc1 --out "$work/dist" >/dev/null
(cd "$work/dist" && sha256sum --check --quiet ./*.sha256)
for program in epsfb epsfb-enum; do
	is_static "$work/dist/$program"
	has_no_tool_module "$work/dist/$program"
done

echo "-- the Debian package"
deb=("$work"/dist/*.deb)
dpkg-deb --extract "${deb[0]}" "$root"
dpkg-deb --control "${deb[0]}" "$work/control"
for program in epsfb epsfb-enum; do
	cmp "$work/dist/$program" "$root/usr/bin/$program"
	[[ $("$root/usr/bin/$program" version) == "$program 1.2.0-rc1 "* ]] || fail "$program does not know its version"
done
dpkg --compare-versions "$(dpkg-deb --field "${deb[0]}" Version)" lt 1.2.0 || fail "a release would not upgrade its candidate"
diff <(cd "$root" && find etc -type f -printf '/%p\n' | sort) <(grep . "$work/control/conffiles" | sort) ||
	fail "an upgrade would overwrite a file in /etc"
(cd "$work/empty" && "$root/usr/bin/epsfb" check --config "$root$(sed -n 's/^ExecStart=.* --config //p' "$unit")")
runs_demo "$root/usr/bin/epsfb"
unit_is_sound "$unit"
enum_server_is_sound
only_removal_stops_the_service

echo "-- the RPM"
rpm=("$work"/dist/*.rpm)
rpm --dbpath "$work/rpmdb" --checksig --quiet "${rpm[0]}" || fail "the RPM's digests are wrong"
[[ $(rpm_query).rpm == "${rpm[0]##*/}" ]] || fail "the RPM calls itself $(rpm_query)"
[[ $(rpm --eval "%{lua: print(rpm.vercmp('$(rpm_query --queryformat '%{VERSION}')', '1.2.0'))}") == -1 ]] ||
	fail "a release would not upgrade its candidate's RPM"
mkdir "$work/rpm"
rpm2archive - <"${rpm[0]}" | tar -xz -C "$work/rpm"
dpkg-deb --extract "${deb[0]}" "$work/deb"
diff --recursive "$work/deb" "$work/rpm" || fail "the RPM and the Debian package hold different files"
diff <(rpm_query --queryformat '[%{FILEFLAGS:fflags} %{FILENAMES}\n]' | sed -n 's/^cn //p' | sort) <(grep . "$work/control/conffiles" | sort) ||
	fail "an upgrade of the RPM would overwrite a file in /etc"
only_removing_the_rpm_stops_the_service

echo "-- the tarball"
mkdir "$work/tar"
tar -xzf "$work"/dist/*.tar.gz -C "$work/tar" --strip-components=1
cmp "$work/dist/epsfb" "$work/tar/epsfb"
(cd "$work/tar" && ./epsfb check --config configs/epsfb.yaml)
(cd "$work/tar" && ./epsfb-enum import --dry-run --config configs/epsfb-enum.yaml configs/enum-records.csv >/dev/null)

echo "-- go install from a clone"
git clone --quiet "file://$checkout" "$work/clone"
(cd "$work/clone" && GOBIN=$work/bin go install ./cmd/epsfb)
rm -rf "$work/clone"
runs_demo "$work/bin/epsfb"
