package filter

import (
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"

	"github.com/keyladder/keyladder/internal/cli"
	"github.com/keyladder/keyladder/internal/transport"
)

// keyFileName matches what casctl and the commands keep in a key folder.
var keyFileName = regexp.MustCompile(`\.(key|pub|pem|der|card|learned|db(-\w+)?)$`)

func refuseKeyFiles(out *transport.Output, paths []string) error {
	for _, path := range slices.DeleteFunc(paths, func(path string) bool { return path == "" }) {
		files := []string{path}
		for _, pattern := range []string{"*", "cards/*"} {
			names, _ := fs.Glob(os.DirFS(path), pattern) // the patterns are valid
			for _, name := range names {
				if keyFileName.MatchString(name) {
					files = append(files, filepath.Join(path, name))
				}
			}
		}
		for _, file := range files {
			if info, err := os.Stat(file); err == nil && info.Mode().IsRegular() && out.Overwrites(info) {
				return cli.Usagef("the output would overwrite %s, which is kept with the keys; write to another file", file)
			}
		}
	}
	return nil
}
