# shellcheck shell=sh
# Steps that install.sh and dist.sh share. Sourcing this file moves to the top
# of the project and makes $work, a folder that is removed at exit.

cd "$(dirname "$0")/.." || exit 1
umask 022
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
trap 'exit 1' INT TERM

export CGO_ENABLED=0
commands="scrambler descrambler casctl"
host_os=$(go env GOHOSTOS)
host_arch=$(go env GOHOSTARCH)

# A tagged commit gives v1.2.0, a later one v1.2.0-3-gabc1234, and no tag v0.0.0-abc1234.
version=${VERSION:-$(git describe --tags --match 'v[0-9]*' 2>/dev/null ||
	echo "v0.0.0-$(git rev-parse --short HEAD 2>/dev/null || echo devel)")}

fail() {
	echo "$(basename "$0"): $*" >&2
	exit 1
}

# build OS ARCH puts the commands in $work/OS-ARCH, unless they are there.
build() {
	[ -d "$work/$1-$2" ] || GOOS=$1 GOARCH=$2 go build -o "$work/$1-$2/" \
		-ldflags "-s -w -X github.com/keyladder/keyladder/internal/cli.version=$version" ./cmd/...
}

# stage_share DIR writes what belongs under a prefix's share folder.
stage_share() {
	if [ ! -d "$work/share" ]; then
		build "$host_os" "$host_arch"
		for command in $commands; do
			GOOS=$host_os GOARCH=$host_arch go run ./packaging/helpdoc "$work/$host_os-$host_arch/$command" "$work/share"
		done
		mkdir -p "$work/share/keyladder" "$work/share/doc/keyladder"
		cp wireshark/keyladder.lua "$work/share/keyladder/"
		cp -R README.md LICENSE docs "$work/share/doc/keyladder/"
	fi
	mkdir -p "$1"
	cp -R "$work/share/." "$1"
}

# source_licences OS ARCH MODULE is for a module that has its licence only at the top of its source files.
source_licences() {
	notices=$(GOOS=$1 GOARCH=$2 go list -deps \
		-f "{{if .Module}}{{if eq .Module.Path \"${3%@*}\"}}{{range .GoFiles}}{{println (print \$.Dir \"/\" .)}}{{end}}{{end}}{{end}}" ./cmd/... |
		while read -r source; do
			sed -n '1{/Copyright/!q;}; /^\/\//!q; s|^// \{0,1\}||p' "$source"
		done)
	[ -n "$notices" ] || fail "$3 states no licence; it cannot be passed on without one"
	printf '\n\n======== %s\n\n%s\n' "$3" "$notices"
}

# licences OS ARCH prints the licences of Go and of each module linked for that system.
licences() {
	echo "Keyladder's commands contain the following works."
	modules=$(GOOS=$1 GOARCH=$2 go list -deps \
		-f '{{with .Module}}{{if not .Main}}{{.Path}}@{{.Version}} {{.Dir}}{{end}}{{end}}' ./cmd/...)
	# Some distributions keep Go's licence outside GOROOT. x/sys has the same one.
	go_licence=$(go env GOROOT)
	[ -f "$go_licence/LICENSE" ] || go_licence=$(go list -m -f '{{.Dir}}' golang.org/x/sys)
	printf '%s\n' "$(go env GOVERSION) $go_licence" "$modules" | LC_ALL=C sort -u | while read -r module dir; do
		found=
		for file in "$dir"/LICEN[CS]E* "$dir"/COPYING* "$dir"/NOTICE* "$dir"/PATENTS; do
			[ -f "$file" ] || continue
			found=yes
			printf '\n\n======== %s: %s\n\n' "$module" "$(basename "$file")"
			cat "$file"
		done
		[ -n "$found" ] || source_licences "$1" "$2" "$module"
	done
}

# stage DIR OS ARCH writes the tree of an installation: bin, share and, for Linux, lib.
stage() {
	build "$2" "$3"
	mkdir -p "$1/bin"
	cp "$work/$2-$3"/* "$1/bin/"
	stage_share "$1/share"
	licences "$2" "$3" >"$1/share/doc/keyladder/THIRD-PARTY-LICENSES"
	if [ "$2" = linux ]; then
		mkdir -p "$1/lib/systemd/system" "$1/lib/sysusers.d"
		cp packaging/systemd/keyladder-* "$1/lib/systemd/system/"
		cp packaging/systemd/sysusers.conf "$1/lib/sysusers.d/keyladder.conf"
	fi
	chmod -R u+w,go=rX "$1"
}
