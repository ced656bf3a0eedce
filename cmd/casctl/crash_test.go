package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os/exec"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/keyladder/keyladder/internal/operator"
	"github.com/keyladder/keyladder/internal/testkit/testenv"
)

func (o *operation) status() (status operator.Status) {
	o.Helper()
	if err := json.Unmarshal([]byte(o.run("casctl headend status --json --headend headend")), &status); err != nil {
		o.Fatal(err)
	}
	return status
}

// sweepKills kills a command ever later, from its start until it gets to its end, and calls check after each run.
func (o *operation) sweepKills(line string, check func()) {
	began := time.Now()
	o.run(line)
	stride := time.Since(began) / 8
	check()
	for delay := stride; ; delay += max(stride, delay/4) {
		var messages bytes.Buffer
		cmd := o.command(line)
		cmd.Stderr = &messages
		if err := cmd.Start(); err != nil {
			o.Fatal(err)
		}
		timer := time.AfterFunc(delay, func() { _ = cmd.Process.Kill() })
		err := cmd.Wait()
		if timer.Stop() && err != nil {
			o.Fatalf("%s: %v\n%s", line, err, &messages)
		}
		if check(); err == nil {
			return
		}
	}
}

// Each re-key raises the generation and the epoch together, so they differ only if one was left half done.
func (o *operation) checkRekeysAreWhole() {
	if status := o.status(); status.Generation != status.Packages[0].Epoch || status.Packages[0].Entitled != 1 || status.Cards+status.WithdrawnCards != 2 {
		o.Fatalf("half a re-key: %+v", status)
	}
}

func TestKilledCasctlLeavesTheHeadendWhole(t *testing.T) {
	o := newOperation(t)
	o.sweepKills("casctl headend rekey --headend headend", o.checkRekeysAreWhole)
	o.mustPlay()
	o.sweepKills("casctl headend rekey --breach --headend headend", o.checkRekeysAreWhole)
	o.sweepKills("casctl card issue "+o.decoder+" --decoder decoder --headend headend", func() {
		if entitled := o.status().Packages[0].Entitled; entitled != 1 {
			t.Fatalf("%d cards are entitled", entitled)
		}
	})
	o.mustPlay()
}

func TestKilledCasctlLeavesTheAuthorityWhole(t *testing.T) {
	o := newOperation(t)
	o.sweepKills("casctl authority rekey --authority authority", func() {
		o.run("casctl authority publish -o bundle --authority authority")
		o.run("casctl headend trust authority/authority.pub --headend headend")
		o.run("casctl headend import bundle --headend headend")
	})
	o.mustPlay()
}

func TestKilledFiltersLeaveTheirFoldersWhole(t *testing.T) {
	o := newOperation(t)
	o.mustPlay()
	o.sweepKills("scrambler --headend headend -i clear.ts -o cut.ts", o.checkRekeysAreWhole)
	o.sweepKills("descrambler --decoder decoder -i scrambled.ts -o cut.ts", func() {
		// Something new to learn, so that each run writes to the decoder's folder.
		o.run("casctl headend rekey --headend headend")
		o.run("scrambler --headend headend -i clear.ts -o scrambled.ts")
	})
	o.mustPlay()
}

// A limit on the size of files stands in for a full disk, at ever later writes.
func TestFullDiskLeavesTheHeadendWhole(t *testing.T) {
	shell := testenv.Program(t, "sh")
	o := newOperation(t)
	for _, line := range []string{"casctl headend rekey --headend headend", "casctl headend rekey --breach --headend headend"} {
		for blocks, failures := 0, 0; ; blocks, failures = blocks+16, failures+1 {
			before := o.status().Generation
			cmd := exec.Command(shell, append([]string{"-c", fmt.Sprintf(`ulimit -f %d && exec "$@"`, blocks), "sh"}, o.command(line).Args...)...)
			cmd.Dir = o.dir
			messages, err := cmd.CombinedOutput()
			o.checkRekeysAreWhole()
			if changed := o.status().Generation != before; changed != (err == nil) || blocks > 1000 {
				t.Fatalf("with %d blocks: %v, changed: %v\n%s", blocks, err, changed, messages)
			}
			if err == nil && failures > 1 {
				break
			}
			if exitStatus(err) != 1 || bytes.Count(messages, []byte("\n")) != 1 {
				t.Fatalf("with %d blocks: %v\n%s", blocks, err, messages)
			}
		}
	}
	o.run("casctl card issue " + o.decoder + " --decoder decoder --headend headend")
	o.mustPlay()
}

func TestSimultaneousCommandsLoseNoUpdate(t *testing.T) {
	o := newOperation(t)
	lines := []string{"casctl entitle " + o.stranger + " all"}
	for i := range 4 {
		lines = append(lines, "casctl package rotate all", "casctl headend rekey", fmt.Sprint("casctl package add p", i))
	}
	var commands sync.WaitGroup
	for _, line := range lines {
		commands.Go(func() {
			if messages, err := o.command(line + " --headend headend").CombinedOutput(); err != nil {
				t.Errorf("%s: %v: %s", line, err, strings.TrimSpace(string(messages)))
			}
		})
	}
	commands.Wait()
	if s := o.status(); len(s.Packages) != 5 || s.Generation != 5 || s.Packages[0].Epoch != 9 || s.Packages[0].Entitled != 2 {
		t.Errorf("got %+v", s)
	}
	o.mustPlay()
}
