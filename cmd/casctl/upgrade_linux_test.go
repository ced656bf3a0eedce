package main

import (
	"bytes"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/keyladder/keyladder/internal/testkit/testenv"
)

// asReader runs a line as a user who may read the folder and write nothing in it.
func (o *operation) asReader(line string) string {
	o.Helper()
	chmod := func(mode fs.FileMode) {
		if err := filepath.WalkDir(o.dir, func(path string, _ fs.DirEntry, _ error) error { return os.Chmod(path, mode) }); err != nil {
			o.Fatal(err)
		}
	}
	chmod(0o555)
	defer chmod(0o755)
	var messages bytes.Buffer
	cmd := o.command(line)
	if cmd.Stderr = &messages; os.Geteuid() == 0 {
		// Root without its capabilities is held to the modes of its own files.
		setpriv := testenv.Program(o.T, "setpriv")
		cmd.Path, cmd.Args = setpriv, append([]string{setpriv, "--bounding-set=-all", "--inh-caps=-all"}, cmd.Args...)
	}
	out, err := cmd.Output()
	if err != nil {
		o.Fatalf("%s: %v\n%s", line, err, &messages)
	}
	return string(out)
}

func (o *operation) sqlite(statement string) string {
	o.Helper()
	out, err := exec.Command(testenv.Program(o.T, "sqlite3"), filepath.Join(o.dir, "headend", "headend.db"), statement).CombinedOutput()
	if err != nil {
		o.Fatalf("%v: %s", err, out)
	}
	return strings.TrimSpace(string(out))
}

func TestReaderOfAFirstReleaseStore(t *testing.T) {
	o := newOperation(t)
	o.takeFirstRelease("v1/headend", "headend")
	o.write("clear.ts", newProgramme().Play(1e9))
	before := o.asReader("casctl card list --json --headend headend") + o.asReader("casctl package list --headend headend")
	o.asReader("scrambler --headend headend -i clear.ts")
	o.asReader("casctl headend status --headend headend")
	if version := o.sqlite("SELECT version FROM keyladder"); version != "1" {
		t.Fatalf("a reader has left version %s", version)
	}
	if after := o.run("casctl card list --json --headend headend") + o.run("casctl package list --headend headend"); after != before {
		t.Errorf("before the upgrade:\n%s\nafter it:\n%s", before, after)
	}
	// The shell deletes the files of the write-ahead log.
	if version := o.sqlite("SELECT version FROM keyladder"); version != "2" {
		t.Fatalf("a writer has left version %s", version)
	}
	o.asReader("scrambler --headend headend -i clear.ts")
}

func TestCopyWithoutALogGetsOne(t *testing.T) {
	o := newOperation(t)
	if mode := o.sqlite("PRAGMA journal_mode = DELETE"); mode != "delete" {
		t.Fatal(mode)
	}
	o.run("casctl package add news --headend headend")
	if mode := o.sqlite("PRAGMA journal_mode"); mode != "wal" {
		t.Errorf("the journal mode is %s, in which a reader holds up every change", mode)
	}
}
