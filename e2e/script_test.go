package e2e

import (
	"bytes"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/keyladder/keyladder/internal/testkit/testenv"
	"github.com/keyladder/keyladder/internal/testkit/tstest"
	"github.com/keyladder/keyladder/ts"
)

var clipPIDs = []ts.PID{0x100, 0x101}

func clipPath(t *testing.T) string { return filepath.Join(testenv.Root(t), "samples", "clip.ts") }

func TestScripts(t *testing.T) {
	t.Parallel()
	path, clip := testenv.Commands(t)+string(os.PathListSeparator)+os.Getenv("PATH"), clipPath(t)
	testscript.Run(t, testscript.Params{
		Dir: "testdata",
		Setup: func(env *testscript.Env) error {
			env.Setenv("PATH", path)
			env.Setenv("CLIP", clip)
			env.Setenv("CW", "0123456989ABCD01")
			return nil
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			"exits": exits, "refuses": refuses, "same-media": sameMedia, "holds": holds,
		},
	})
}

// exits STATUS COMMAND...
func exits(s *testscript.TestScript, _ bool, args []string) {
	status := 0
	err := s.Exec(args[1], args[2:]...)
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		status = exit.ExitCode()
	} else {
		s.Check(err)
	}
	if strconv.Itoa(status) != args[0] {
		s.Fatalf("exit status %d, want %s", status, args[0])
	}
}

// refuses STATUS PATTERN COMMAND... wants one line with a cause and a fix, and without the key.
func refuses(s *testscript.TestScript, _ bool, args []string) {
	exits(s, false, append([]string{args[0]}, args[2:]...))
	line := s.ReadFile("stderr")
	if !regexp.MustCompile(`^(de)?scrambler: .+; .+\n$`).MatchString(line) || !regexp.MustCompile(args[1]).MatchString(line) {
		s.Fatalf("want one line with a cause and a fix that matches %q", args[1])
	}
	if strings.Contains(line, s.Getenv("CW")[:8]) || s.ReadFile("stdout") != "" {
		s.Fatalf("the key was printed, or output was written")
	}
}

// same-media A B compares the video and audio packets of two forms of the clip.
func sameMedia(s *testscript.TestScript, negated bool, args []string) {
	a, b := tstest.Only([]byte(s.ReadFile(args[0])), clipPIDs...), tstest.Only([]byte(s.ReadFile(args[1])), clipPIDs...)
	if len(a) == 0 || len(a) != len(b) || bytes.Equal(a, b) == negated {
		s.Fatalf("media of %d and %d bytes; equal: %t", len(a), len(b), bytes.Equal(a, b))
	}
}

// holds FILE BYTES looks for bytes that are written with Go's escapes.
func holds(s *testscript.TestScript, negated bool, args []string) {
	want, err := strconv.Unquote(`"` + args[1] + `"`)
	s.Check(err)
	if strings.Contains(s.ReadFile(args[0]), want) == negated {
		s.Fatalf("%s holds % x: %t", args[0], want, negated)
	}
}
