# shellcheck shell=bash
# What the scripts share: finding the tree, installing packages, building.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)

# Debian's own Python, since that is the one its python3-* packages install for.
export PYTHON=/usr/bin/python3

build_packages=(
	gcc libc6-dev meson ninja-build pkg-config libcjson-dev libgpiod-dev libmicrohttpd-dev libncurses-dev
	libpaho-mqtt-dev libsystemd-dev libyaml-dev
)

# Installs those of the build packages and the named ones that are missing.
need_packages() {
	local package missing=() as_root=()

	for package in "${build_packages[@]}" "$@"; do
		[[ $(dpkg-query -W -f '${db:Status-Status} ' "$package" 2>/dev/null) == *installed\ * &&
			$(dpkg-query -W -f '${db:Status-Status}' "$package") != not-installed ]] || missing+=("$package")
	done
	((${#missing[@]})) || return 0

	echo "Installing ${missing[*]}"
	((EUID == 0)) || as_root=(sudo)
	"${as_root[@]}" apt-get update -qq
	"${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}"
}

# configure DIRECTORY [MESON OPTION...]
configure() {
	local directory=$1 output
	shift
	[[ -f $directory/build.ninja ]] && return 0
	output=$(meson setup "$directory" "$root" "$@" 2>&1) || {
		echo "$output" >&2
		return 1
	}
}

# build DIRECTORY [MESON OPTION...]
build() {
	configure "$@"
	echo "Building in $1"
	ninja --quiet -C "$1"
}
