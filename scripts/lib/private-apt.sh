# SPDX-License-Identifier: LGPL-3.0-or-later
# shellcheck shell=bash
#
# Sourced, for an apt that reads a suite without changing the machine's sources.

# private_apt_in FOLDER TYPE SUITE enters the empty folder and reads the suite.
private_apt_in() {
	local keyring=/usr/share/keyrings/debian-archive-keyring.gpg mirror

	mirror=$("$(dirname "${BASH_SOURCE[0]}")/find-mirror")
	cd "$1" || return
	mkdir -p parts lists/partial cache/archives/partial
	echo "$2 [signed-by=$keyring] $mirror $3 main" >sources.list
	private_apt update
}

private_apt() {
	apt-get -qq -o "Dir::Etc::sourcelist=$PWD/sources.list" \
		-o "Dir::Etc::sourceparts=$PWD/parts" \
		-o "Dir::State::lists=$PWD/lists" \
		-o "Dir::Cache=$PWD/cache" \
		-o "APT::Sandbox::User=$(id -un)" -o Acquire::Retries=3 "$@"
}
