# shellcheck shell=bash
# Completion for premap, premap-itr and premap-ms. The words come from each program's --help.

_premap_words() {
	local program=$1 current=$2 previous=$3 help

	if [[ ${program##*/} != premap ]]; then
		help=$("$program" --help)
	elif ((COMP_CWORD == 1)); then
		"$program" --help | sed -n 's/^  \([a-z]\+\) .*/\1/p'
		echo --help --version
		return
	else
		help=$("$program" "${COMP_WORDS[1]}" --help)
	fi
	if [[ $current == -* ]]; then
		sed -n 's/^ *\(-., \)\?\(--[a-z0-9-]*\).*/\2/p' <<<"$help"
	elif [[ $previous == show ]]; then
		sed -n '1s/.* show \([a-z|]*\).*/\1/p' <<<"$help" | tr '|' ' '
	elif [[ $previous =~ ^(-i|-o|--interface|--out-interface)$ ]]; then
		ls /sys/class/net
	fi
}

_premap() {
	mapfile -t COMPREPLY < <(compgen -W "$(_premap_words "$@" 2>/dev/null)" -- "$2")
}

complete -o default -F _premap premap premap-itr premap-ms
