# Shared by .ci/run and the scripts in .ci/checks, which begin:
#
#	set -euo pipefail
#	cd "$(dirname "$0")/../.."
#	source .ci/lib.sh

shopt -s inherit_errexit
PATH=$PATH:/usr/sbin:/sbin
ci_cache=${EPSFB_CI_CACHE:-${XDG_CACHE_HOME:-${HOME:-$PWD}/.cache}/epsfb-ci}

fail() {
	echo "ci: $*" >&2
	exit 1
}

as_root() {
	if ((EUID == 0)); then "$@"; else sudo "$@"; fi
}

# apt_install PACKAGE... installs the Debian packages that are missing, and starts none of their services.
apt_install() (
	command -v apt-get >/dev/null || fail "there is no apt-get here; install the equivalent of: $*"
	missing=()
	for package in "$@"; do
		[[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) == installed ]] || missing+=("$package")
	done
	((${#missing[@]} > 0)) || return 0

	# Package scripts ask policy-rc.d before they start a service, and 101 means no. A machine's own policy is kept.
	policy=/usr/sbin/policy-rc.d
	if [[ ! -e $policy ]]; then
		trap 'as_root rm -f "$policy"' EXIT
		printf '#!/bin/sh\nexit 101\n' | as_root tee "$policy" >/dev/null
		as_root chmod +x "$policy"
	fi
	apt=(env DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=300 -o Acquire::Retries=3)
	as_root "${apt[@]}" update
	as_root "${apt[@]}" install -y --no-install-recommends "${missing[@]}" >/dev/null
)

# need COMMAND PACKAGE... installs the packages unless the command is already there.
need() {
	command -v "$1" >/dev/null || apt_install "${@:2}"
}

# go_tool PACKAGE VERSION builds a Go command once and prints its path.
go_tool() {
	local dir
	dir=$ci_cache/${1##*/}-$2-$(go env GOVERSION)
	[[ -x $dir/${1##*/} ]] || GOBIN=$dir CGO_ENABLED=0 go install "$1@$2" >&2
	echo "$dir/${1##*/}"
}
