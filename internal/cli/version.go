package cli

import "runtime/debug"

// version is set for a release with
// -ldflags "-X github.com/keyladder/keyladder/internal/cli.version=v1.0.0".
var version string

// Version returns the release that this program was built from.
func Version() string {
	if version != "" {
		return version
	}
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" && info.Main.Version != "(devel)" {
		return info.Main.Version
	}
	return "devel"
}
