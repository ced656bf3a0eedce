#!/bin/sh
# Installs the Debian package, runs the main job with it in an empty folder, and
# removes it. It needs root. The default is the newest package in dist/ for this machine.
#
#   packaging/check-deb.sh [FILE.deb]
set -eu

fail() {
	echo "check-deb.sh: $*" >&2
	exit 1
}

top=$(cd "$(dirname "$0")/.." && pwd)
# shellcheck disable=SC2012 # the names are our own
deb=${1:-$(ls -t "$top"/dist/keyladder_*_"$(dpkg --print-architecture)".deb 2>/dev/null | head -n 1)}
[ -f "$deb" ] || fail "no package found; build it with packaging/dist.sh deb"
deb=$(realpath "$deb")
[ "$(id -u)" = 0 ] || fail "installing a package needs root"
if dpkg-query -W -f '${Status}' keyladder 2>/dev/null | grep -q ' installed$'; then
	fail "keyladder is installed already, and this check would remove it"
fi

work=$(mktemp -d)
trap 'cd /; dpkg --purge keyladder >/dev/null 2>&1; rm -rf "$work"' EXIT
trap 'exit 1' INT TERM
# Container images tell dpkg to leave out manual pages and documents.
dpkg --path-include='/usr/share/*' --install "$deb"
cp "$top/samples/clip.ts" "$work/"
cd "$work"
PATH=/usr/sbin:/usr/bin:/sbin:/bin

for command in scrambler descrambler casctl; do
	$command --version
	zgrep -q '^\.SH "EXAMPLES"' "/usr/share/man/man1/$command.1.gz" || fail "$command has no manual page with examples"
	for file in "bash-completion/completions/$command" "zsh/vendor-completions/_$command" "fish/vendor_completions.d/$command.fish"; do
		[ -s "/usr/share/$file" ] || fail "/usr/share/$file is missing"
	done
done
for command in sync serve token trace drill biss-ca symmetric; do
	zcat /usr/share/man/man1/casctl*.1.gz | tr -d "\\\\" | grep -qi "casctl $command" || fail "the manual pages lack casctl $command"
	casctl __complete "" 2>/dev/null | grep -q "^$command" || fail "the completions lack casctl $command"
done
zgrep -q "^keyladder ($(dpkg-deb --field "$deb" Version))" /usr/share/doc/keyladder/changelog.gz || fail "the changelog is not of this version"
if command -v systemd-analyze >/dev/null; then
	systemd-analyze verify --man=no keyladder-scrambler@check.service keyladder-serve@check.service \
		keyladder-expire@check.timer keyladder-expire@check.service
fi

casctl demo keys
scrambler --headend keys/headend -i clip.ts -o scrambled.ts
casctl inspect scrambled.ts --json | grep -q '"state": "scrambled"' || fail "the scrambler's output is not scrambled"
descrambler --decoder keys/decoder -i scrambled.ts -o clear.ts

# media FILE prints the packets of the clip's video and audio, on PIDs 0x0100 and 0x0101.
media() {
	od -An -v -tx1 -w188 "$1" | grep -E '^ 47 [04]1 0[01] '
}
media clip.ts >before
media clear.ts >after
cmp before after || fail "video or audio changed on its way through the ladder"

status=0
descrambler --decoder keys/stranger -i scrambled.ts -o refused.ts || status=$?
[ "$status" = 3 ] || fail "a card that is not entitled gave exit status $status, not 3"

dpkg --purge keyladder
[ ! -e /usr/bin/scrambler ] || fail "removing the package left /usr/bin/scrambler"
echo "$(basename "$deb") installs, runs the main job and is removed"
