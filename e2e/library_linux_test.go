package e2e

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/keyladder/keyladder/internal/testkit/testenv"
)

// TestLibraryFromAnotherModule builds samples/embed where nothing internal is in reach.
func TestLibraryFromAnotherModule(t *testing.T) {
	t.Parallel()
	root := testenv.Root(t)
	headend, decoder, _ := demoKeys(t)
	dir := t.TempDir()
	for name, content := range map[string]string{
		"main.go": string(readFile(t, filepath.Join(root, "samples/embed/main.go"))),
		"go.mod":  "module example.com/embed\n\ngo 1.26.0\n",
		"go.work": fmt.Sprintf("go 1.26.0\n\nuse .\nuse %q\n", root),
	} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(content), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	if err := os.Symlink(filepath.Dir(headend), filepath.Join(dir, "keys")); err != nil {
		t.Fatal(err)
	}
	build := exec.CommandContext(t.Context(), "go", "build", "-o", "embed", ".")
	build.Dir, build.Env = dir, append(os.Environ(), "GOFLAGS=", "GOWORK="+filepath.Join(dir, "go.work"))
	if out, err := build.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}

	sameAsCommands := func(t *testing.T, path string) {
		embed := command(t, filepath.Join(dir, "embed"))
		// Not a pipe, in which the scrambler would see less far ahead than the command does.
		file, err := os.Open(path)
		if err != nil {
			t.Fatal(err)
		}
		defer file.Close()
		embed.Dir, embed.Stdin = dir, file
		descrambler := command(t, "descrambler", "--decoder", decoder)
		pipe(t, command(t, "scrambler", "--headend", headend, "-i", path), descrambler)
		if got := embed.succeeds().stdout.Bytes(); len(got) == 0 || !bytes.Equal(got, descrambler.exits(0).stdout.Bytes()) {
			t.Error("the program and the commands give different streams")
		}
	}
	sameAsCommands(t, filepath.Join(root, "samples/clip.ts"))
	for _, name := range []string{"hd-service.ts", "teletext.ts"} {
		t.Run(name, func(t *testing.T) { sameAsCommands(t, testenv.StreamPath(t, name)) })
	}
}

func TestWhatIsNotUsedIsNotLinked(t *testing.T) {
	t.Parallel()
	databases := []string{"sqlite", "pgx"}
	server := []string{"huma/v2", "internal/operator/server", "html/template"}
	commands := []string{"gosrt", "pflag", "cobra", "prometheus", "internal/cli"}
	for pkg, unwanted := range map[string][]string{
		"./decoder":         slices.Concat(databases, server, commands, []string{"database/sql", "net/http", "flag"}),
		"./headend":         slices.Concat(server, commands),
		"./cmd/descrambler": slices.Concat(databases, server),
		"./cmd/scrambler":   server,
	} {
		list := command(t, "go", "list", "-deps", pkg)
		list.Dir = testenv.Root(t)
		for linked := range strings.FieldsSeq(list.succeeds().stdout.String()) {
			if slices.ContainsFunc(unwanted, func(part string) bool { return strings.Contains(linked, part) }) {
				t.Errorf("%s links %s", pkg, linked)
			}
		}
	}
}
