package main

import (
	"bytes"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/keyladder/keyladder/internal/ca/client"
	"github.com/keyladder/keyladder/internal/testkit/pgtest"
	"github.com/keyladder/keyladder/internal/testkit/testenv"
	"github.com/keyladder/keyladder/internal/testkit/tstest"
	"github.com/keyladder/keyladder/ts"
)

var clipPIDs = []ts.PID{0x100, 0x101}

func TestScripts(t *testing.T) {
	t.Parallel()
	runScripts(t, testscript.Params{Dir: "testdata/script"}, func() string { return "headend" })
}

func TestScriptsOnPostgreSQL(t *testing.T) {
	t.Parallel()
	server := pgtest.New(t)
	runScripts(t, testscript.Params{Files: []string{"testdata/script/operate.txtar", "testdata/script/backup.txtar"}}, func() string { return server.URL(t) })
}

// runScripts gives each script the three commands, the clip as $CLIP, and an empty place for a head-end as $H.
func runScripts(t *testing.T, params testscript.Params, place func() string) {
	bin, clip := testenv.Commands(t), filepath.Join(testenv.Root(t), "samples", "clip.ts")
	params.Setup = func(env *testscript.Env) error {
		env.Setenv("PATH", bin+string(filepath.ListSeparator)+env.Getenv("PATH"))
		env.Setenv("CLIP", clip)
		env.Setenv("H", place())
		for _, home := range []string{"HOME", "AppData"} {
			env.Setenv(home, filepath.Join(env.WorkDir, "home"))
		}
		return nil
	}
	params.Cmds = map[string]func(*testscript.TestScript, bool, []string){
		"status": wantStatus, "plays": plays, "chipid": setChipID, "copydir": copyDir, "private": wantPrivate, "expand": expand, "await": await,
	}
	testscript.Run(t, params)
}

func exitStatus(err error) int {
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		return exit.ExitCode()
	} else if err != nil {
		return -1
	}
	return 0
}

// status N COMMAND...: the command ends with that exit status. If it is casctl that fails, it prints one line.
func wantStatus(s *testscript.TestScript, _ bool, args []string) {
	if got := strconv.Itoa(exitStatus(s.Exec(args[1], args[2:]...))); got != args[0] {
		s.Fatalf("exit status %s", got)
	}
	if lines := strings.Count(s.ReadFile("stderr"), "\n"); args[1] == "casctl" && (args[0] == "1" || args[0] == "2") && lines != 1 {
		s.Fatalf("%d lines on standard error", lines)
	}
}

// plays DECODER STREAM: every video and audio packet of the clip comes back. With !, none does.
func plays(s *testscript.TestScript, neg bool, args []string) {
	status := exitStatus(s.Exec("descrambler", "--decoder", args[0], "-i", args[1], "-o", "played.ts"))
	wantStatus, wantFile := 0, s.Getenv("CLIP")
	if neg {
		wantStatus, wantFile = 3, args[1]
	}
	if status != wantStatus {
		s.Fatalf("exit status %d", status)
	}
	got, want := tstest.Only([]byte(s.ReadFile("played.ts")), clipPIDs...), tstest.Only([]byte(s.ReadFile(wantFile)), clipPIDs...)
	if len(got) == 0 || !bytes.Equal(got, want) {
		s.Fatalf("the video and audio differ from those of %s", wantFile)
	}
}

// await PATTERN COMMAND...: sooner or later the command's messages match.
func await(s *testscript.TestScript, _ bool, args []string) {
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(200 * time.Millisecond) {
		s.Check(s.Exec(args[1], args[2:]...))
		if regexp.MustCompile(args[0]).MatchString(s.ReadFile("stderr")) {
			return
		}
		if time.Now().After(deadline) {
			s.Fatalf("no match")
		}
	}
}

// chipid VARIABLE DECODER
func setChipID(s *testscript.TestScript, _ bool, args []string) {
	key, err := client.ChipKey(s.MkAbs(args[1]))
	s.Check(err)
	s.Setenv(args[0], key.ID().String())
}

// copydir FROM TO
func copyDir(s *testscript.TestScript, _ bool, args []string) {
	s.Check(os.CopyFS(s.MkAbs(args[1]), os.DirFS(s.MkAbs(args[0]))))
}

// private FILE...: only its owner may read it.
func wantPrivate(s *testscript.TestScript, _ bool, args []string) {
	for _, name := range args {
		info, err := os.Stat(s.MkAbs(name))
		s.Check(err)
		if info.Mode().Perm() != 0o600 && runtime.GOOS != "windows" {
			s.Fatalf("%s has mode %v", name, info.Mode())
		}
	}
}

// expand FILE...: replaces the variables in it.
func expand(s *testscript.TestScript, _ bool, args []string) {
	for _, name := range args {
		s.Check(os.WriteFile(s.MkAbs(name), []byte(os.Expand(s.ReadFile(name), s.Getenv)), 0o600))
	}
}
