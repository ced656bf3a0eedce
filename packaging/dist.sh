#!/bin/sh
# Builds the release files in dist/. Without arguments it builds them all.
#
#   packaging/dist.sh [OS-ARCH | deb | deb-ARCH]...
set -eu

# shellcheck source=packaging/stage.sh
. "$(dirname "$0")/stage.sh"

all="linux-amd64 linux-arm64 darwin-amd64 darwin-arm64 windows-amd64 deb-amd64 deb-arm64"
dist=$PWD/dist
export GOFLAGS="${GOFLAGS:-} -trimpath"

# Files bear the commit's date, so that building again gives the same bytes.
SOURCE_DATE_EPOCH=${SOURCE_DATE_EPOCH:-$(git log -1 --format=%ct 2>/dev/null || date +%s)}
export SOURCE_DATE_EPOCH

need() {
	command -v "$1" >/dev/null || fail "$1 is not installed; $2 needs it"
}

# archive OS ARCH
archive() {
	name=keyladder-${version#v}-$1-$2
	stage "$work/$name" "$1" "$2"
	find "$work/$name" -exec touch -d "@$SOURCE_DATE_EPOCH" {} +
	if [ "$1" = windows ]; then
		file=$name.zip
		rm -f "$dist/$file"
		(cd "$work" && find "$name" | LC_ALL=C sort | TZ=UTC zip -qX "$dist/$file" -@)
	else
		file=$name.tar.gz
		tar -C "$work" --sort=name --owner=0 --group=0 --numeric-owner -czf "$dist/$file" "$name"
	fi
}

# deb ARCH
deb() {
	root=$work/deb-$1
	doc=$root/usr/share/doc/keyladder
	# Debian sorts a tilde before, and a plus sign after, the release that it follows.
	deb_version=$(echo "${version#v}" | sed -E 's/-(alpha|beta|rc)/~\1/; s/-/+/g')
	file=keyladder_${deb_version}_$1.deb

	stage "$root/usr" linux "$1"
	mv "$root/usr/share/zsh/site-functions" "$root/usr/share/zsh/vendor-completions"
	gzip -9n "$root"/usr/share/man/man1/*.1
	cat "$doc/LICENSE" "$doc/THIRD-PARTY-LICENSES" >"$doc/copyright"
	rm "$doc/LICENSE" "$doc/THIRD-PARTY-LICENSES"
	printf 'keyladder (%s) stable; urgency=medium\n\n  * Keyladder %s. docs/install.md has the steps of an upgrade.\n\n -- The Keyladder authors <maintainers@keyladder.invalid>  %s\n' \
		"$deb_version" "$version" "$(git log -1 --format=%cD 2>/dev/null || date -R)" | gzip -9n >"$doc/changelog.gz"
	mkdir -p "$root/etc/keyladder" "$root/DEBIAN"

	install -m 755 packaging/debian/postinst packaging/debian/prerm packaging/debian/postrm "$root/DEBIAN/"
	size=$(du -sk --apparent-size "$root/usr" | cut -f1)
	sed "s/@VERSION@/$deb_version/; s/@ARCH@/$1/; s/@SIZE@/$size/" packaging/debian/control >"$root/DEBIAN/control"
	(cd "$root" && find usr -type f | LC_ALL=C sort | xargs md5sum >DEBIAN/md5sums)
	dpkg-deb --root-owner-group -Zgzip --build "$root" "$dist/$file" >/dev/null
}

targets=$(echo " ${*:-$all} " | sed "s/ deb / deb-$host_arch /")
for target in $targets; do
	case " $all " in
	*" $target "*) ;;
	*) fail "unknown target $target; choose from: $all" ;;
	esac
	case $target in
	deb-*) need dpkg-deb "$target" ;;
	windows-*) need zip "$target" ;;
	esac
done

mkdir -p "$dist"
for target in $targets; do
	case $target in
	deb-*) deb "${target#*-}" ;;
	*) archive "${target%-*}" "${target#*-}" ;;
	esac
	echo "dist/$file"
done
cd "$dist"
sha256sum keyladder* >SHA256SUMS
