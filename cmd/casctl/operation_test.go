package main

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/keyladder/keyladder/internal/testkit/testenv"
	"github.com/keyladder/keyladder/internal/testkit/tstest"
)

// An operation is a demo folder, in which the built commands run.
type operation struct {
	*testing.T
	bin, dir          string
	decoder, stranger string // the ids of the chips
}

func newOperation(t *testing.T) *operation {
	t.Parallel()
	o := &operation{T: t, bin: testenv.Commands(t), dir: t.TempDir()}
	o.run("casctl demo .")
	o.decoder, o.stranger = strings.TrimSpace(o.run("casctl chip id decoder")), strings.TrimSpace(o.run("casctl chip id stranger"))
	return o
}

func (o *operation) command(line string) *exec.Cmd {
	words := strings.Fields(line)
	cmd := exec.CommandContext(o.Context(), filepath.Join(o.bin, words[0]), words[1:]...)
	cmd.Dir = o.dir
	return cmd
}

// run returns the standard output of a command that must succeed.
func (o *operation) run(line string) string {
	o.Helper()
	var messages bytes.Buffer
	cmd := o.command(line)
	cmd.Stderr = &messages
	out, err := cmd.Output()
	if err != nil {
		o.Fatalf("%s: %v\n%s", line, err, &messages)
	}
	return string(out)
}

func (o *operation) write(name string, data []byte) {
	if err := os.WriteFile(filepath.Join(o.dir, name), data, 0o600); err != nil {
		o.Fatal(err)
	}
}

const videoPID = 0x101

func newProgramme() *tstest.Builder {
	return &tstest.Builder{Services: []tstest.Service{tstest.TV(1, videoPID-1)}}
}

// mustPlay checks that the head-end and the entitled decoder still work together.
func (o *operation) mustPlay() {
	o.Helper()
	clear := newProgramme().Play(time.Second)
	o.write("clear.ts", clear)
	o.run("scrambler --headend headend -i clear.ts -o scrambled.ts")
	played := o.run("descrambler --decoder decoder -i scrambled.ts")
	if !bytes.Equal(tstest.Only([]byte(played), videoPID), tstest.Only(clear, videoPID)) {
		o.Fatal("the video differs")
	}
}
