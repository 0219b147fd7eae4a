# shellcheck shell=bash
# What the scripts share: finding the tree, installing packages, building.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)
cache=${XDG_CACHE_HOME:-~/.cache}/bmsd

# Debian's own Python, since that is the one its python3-* packages install for.
export PYTHON=/usr/bin/python3

build_packages=(
	gcc libc6-dev meson ninja-build pkg-config libcjson-dev libgpiod-dev libmicrohttpd-dev libncurses-dev
	libpaho-mqtt-dev libsystemd-dev libyaml-dev
)

as_root() {
	if ((EUID == 0)); then "$@"; else sudo "$@"; fi
}

# Installs those of the build packages and the named ones that are missing.
need_packages() {
	local package missing=()

	for package in "${build_packages[@]}" "$@"; do
		[[ $(dpkg-query -W -f ' ${db:Status-Status} ' "$package" 2>/dev/null) == *' installed '* ]] || missing+=("$package")
	done
	((${#missing[@]})) || return 0

	echo "Installing ${missing[*]}"
	as_root apt-get update -qq
	as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}"
}

# Debian 12 has promtool only inside the package of the server, which installing would start. So it is just unpacked,
# to where tests/e2e/conftest.py looks for it.
need_promtool() {
	local directory=$cache/promtool package=prometheus

	[[ -x $directory/usr/bin/promtool ]] && return 0
	command -v promtool >/dev/null && return 0

	[[ -n $(apt-cache pkgnames prometheus-) ]] || as_root apt-get update -qq
	apt-cache pkgnames promtool | grep -qx promtool && package=promtool
	mkdir -p "$directory"
	(cd "$directory" && apt-get download -qq "$package" && dpkg-deb --fsys-tarfile ./*.deb | tar -x ./usr/bin/promtool && rm ./*.deb)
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
