# shellcheck shell=bash
# Completion for bmsd, bmsctl and bmsd-fit. Commands and options come from --help, so they follow the program.

_bmsd_offer() {
	mapfile -t -O "${#COMPREPLY[@]}" COMPREPLY < <(compgen -W "$*" -- "${COMP_WORDS[COMP_CWORD]}")
}

_bmsd_offer_files() {
	compopt -o filenames 2>/dev/null
	mapfile -t -O "${#COMPREPLY[@]}" COMPREPLY < <(compgen -f -- "${COMP_WORDS[COMP_CWORD]}")
}

_bmsd_offer_options() {
	_bmsd_offer "$(grep -oE -- '--[a-z][a-z0-9-]*' <<<"$1" | sort -u)"
}

_bmsd_offer_profiles() {
	local program profile

	program=$(type -P "$1")
	for profile in "${BMSD_DATA_DIR:-${program%/*}/../share/bmsd}"/profiles/*.yaml; do
		[[ -f $profile ]] && profile=${profile##*/} && _bmsd_offer "${profile%.yaml}"
	done
	_bmsd_offer_files
}

# Completes the value of the option before the cursor. Fails if, going by the usage, no value belongs there.
_bmsd_offer_value() {
	local program=$1 usage=$2 option=${COMP_WORDS[COMP_CWORD - 1]}

	[[ $option == -* && $usage =~ "$option"\ ([A-Z][^] ,]*|[a-z]+\|[a-z|]+) ]] || return 1
	case ${BASH_REMATCH[1]} in
	'NAME|FILE'*) _bmsd_offer_profiles "$program" ;;
	FILE* | DIR* | DEVICE*) _bmsd_offer_files ;;
	CHIP) _bmsd_offer mp2797 mc33771c mc33772c mc33775a max17852 ;;
	[a-z]*) _bmsd_offer "${BASH_REMATCH[1]//|/ }" ;;
	esac
	return 0
}

_bmsd_offer_argument() {
	local command=$1 position=$2 usage=$3

	case $command:$position in
	balance:1) _bmsd_offer on off auto ;;
	balance:2) _bmsd_offer all ;;
	output:2) _bmsd_offer on off ;;
	probe:1) _bmsd_offer i2c spi tpl uart max17841 ;;
	probe:2 | check:1 | replay:* | scenario:*) _bmsd_offer_files ;;
	reference:1) _bmsd_offer configuration faults values ;;
	*) _bmsd_offer_options "$usage" ;;
	esac
}

_bmsctl() {
	local program=$1 word words=() usage common='--user --json --help'

	COMPREPLY=()
	for word in "${COMP_WORDS[@]:1:COMP_CWORD-1}"; do
		[[ $word == -* ]] || words+=("$word")
	done
	usage=$("$program" "${words[@]:0:1}" --help 2>/dev/null)

	if _bmsd_offer_value "$program" "$usage"; then
		return
	elif [[ ${COMP_WORDS[COMP_CWORD]} == -* ]]; then
		_bmsd_offer_options "$usage $common"
	elif ((${#words[@]} == 0)); then
		_bmsd_offer "$(sed -n 's/^  \([a-z][a-z0-9-]*\) .*/\1/p' <<<"$usage")" reference
	else
		_bmsd_offer_argument "${words[0]}" "${#words[@]}" "$usage"
	fi
}

_bmsd() {
	local usage

	COMPREPLY=()
	usage=$("$1" --help 2>/dev/null)
	_bmsd_offer_value "$1" "$usage" || _bmsd_offer_options "$usage"
}

# Its --help takes a second or more, so only options ask for it.
_bmsd_fit() {
	COMPREPLY=()
	if [[ ${COMP_WORDS[COMP_CWORD]} == -* ]]; then
		_bmsd "$1"
	elif [[ ${COMP_WORDS[COMP_CWORD - 1]} == --like ]]; then
		_bmsd_offer_profiles "$1"
	else
		_bmsd_offer_files
	fi
}

complete -F _bmsctl bmsctl
complete -F _bmsd bmsd
complete -F _bmsd_fit bmsd-fit
