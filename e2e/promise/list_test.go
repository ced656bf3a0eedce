package promise

import (
	"flag"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

var update = flag.Bool("update", false, "rewrite the lists in testdata")

// checkList compares what the project offers with a committed list.
func checkList(t *testing.T, name string, offered []string) {
	t.Helper()
	path := filepath.Join("testdata", name)
	offered = slices.Compact(slices.Sorted(slices.Values(offered)))
	if *update {
		if err := os.WriteFile(path, []byte(strings.Join(offered, "\n")+"\n"), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	promised := strings.FieldsFunc(string(read(t, path)), func(r rune) bool { return r == '\n' || r == '\r' })
	for _, line := range promised {
		if !slices.Contains(offered, line) {
			t.Errorf("promised in %s, but removed or changed: %s", path, line)
		}
	}
	for _, line := range offered {
		if !slices.Contains(promised, line) {
			t.Errorf("not in %s; promise it for good with -update, or hide it: %s", path, line)
		}
	}
}

func read(t *testing.T, path string) []byte {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return data
}
