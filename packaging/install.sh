#!/bin/sh
# Builds Keyladder and installs it under PREFIX, or under $DESTDIR/PREFIX.
set -eu

if [ $# -ne 1 ] || [ -z "$1" ]; then
	echo "usage: [DESTDIR=DIR] packaging/install.sh PREFIX" >&2
	exit 2
fi
# A shell leaves the tilde of PREFIX=~/.local alone when it is an argument of make.
case $1 in
\~ | \~/*) prefix=$HOME${1#\~} ;;
*) prefix=$1 ;;
esac
target=${DESTDIR:+$DESTDIR/}$prefix
case $target in
/*) ;;
*) target=$PWD/$target ;;
esac

# shellcheck source=packaging/stage.sh
. "$(dirname "$0")/stage.sh"

if ! mkdir -p "$target/bin" 2>/dev/null || [ ! -w "$target/bin" ]; then
	fail "cannot write to $target/bin; run as root, or choose another prefix such as \$HOME/.local"
fi
stage "$work/tree" "$(go env GOOS)" "$(go env GOARCH)"

# Each file is renamed into place, so a command that is running is not disturbed.
cd "$work/tree"
find . -type f | while read -r file; do
	mkdir -p "$target/$(dirname "$file")"
	cp "$file" "$target/$file.new"
	mv -f "$target/$file.new" "$target/$file"
done
echo "installed $commands ($version) in $target/bin"
