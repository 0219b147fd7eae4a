# shellcheck shell=bash
# Small Debian systems, made from this machine's own apt sources and kept outside the tree.

# Only Debian's own archives, since others seldom have every architecture.
debian_sources() {
	# shellcheck disable=SC2016 # apt expands these
	apt-get indextargets --format 'deb $(REPO_URI) $(RELEASE) $(COMPONENT)' 'Origin: Debian' 'Identifier: Packages' |
		sort -u
}

# cached_path NAME WORD...: where to keep what these words describe. Other words give another path.
cached_path() {
	local name=$1 digest
	shift
	digest=$({ grep '^VERSION_CODENAME=' /etc/os-release; printf '%s\n' "$@"; } | sha256sum)
	mkdir -p "${cache:?common.sh must be sourced first}"
	echo "$cache/$name-${digest:0:12}"
}

# bootstrap TARGET [MMDEBSTRAP OPTION...]
bootstrap() {
	local target=$1 sources proxy options=()
	shift
	sources=$(debian_sources)
	if [[ -z $sources ]]; then
		echo "apt knows no Debian archive; run 'apt-get update' on a Debian machine" >&2
		return 1
	fi
	while read -r proxy; do options+=("--aptopt=$proxy"); done < <(apt-config dump | grep -iE '^Acquire::https?::Proxy')
	PATH=/usr/sbin:/usr/bin:/sbin:/bin nice mmdebstrap --quiet "${options[@]}" "$@" \
		"$(sed -n 's/^VERSION_CODENAME=//p' /etc/os-release)" "$target" - <<<"$sources"
}
