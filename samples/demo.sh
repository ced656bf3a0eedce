#!/bin/sh
# Runs the main job on clip.ts with the commands on the PATH, and checks the result.
set -eu
clip=$(cd "$(dirname "$0")" && pwd)/clip.ts
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

fail() {
	echo "demo failed: $1" >&2
	exit 1
}

casctl demo keys
scrambler --headend keys/headend --crypto-period 2s -i "$clip" -o scrambled.ts
descrambler --decoder keys/decoder -i scrambled.ts -o back.ts

# The scrambler opens the stream with a PAT and a PMT, which stay.
tail -c +$((2 * 188 + 1)) back.ts | cmp - "$clip" || fail "the clip did not come back"

status=0
descrambler --decoder keys/stranger -i scrambled.ts -o stranger.ts || status=$?
[ "$status" = 3 ] || fail "the stranger's descrambler exited with $status, not 3"

echo "demo passed: the entitled decoder got the clip back byte for byte, and the stranger was refused"
