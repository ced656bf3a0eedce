package main

import (
	"bufio"
	"fmt"
	"io"
	"os"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

func newTerminal(t *testing.T) (keyboard, terminal *os.File) {
	keyboard, err := os.OpenFile("/dev/ptmx", os.O_RDWR|unix.O_NOCTTY, 0)
	if err != nil {
		t.Skip(err)
	}
	t.Cleanup(func() { keyboard.Close() })
	number, err := unix.IoctlGetInt(int(keyboard.Fd()), unix.TIOCGPTN)
	if err == nil {
		err = unix.IoctlSetPointerInt(int(keyboard.Fd()), unix.TIOCSPTLCK, 0)
	}
	if err == nil {
		terminal, err = os.OpenFile(fmt.Sprint("/dev/pts/", number), os.O_RDWR|unix.O_NOCTTY, 0)
	}
	if err != nil {
		t.Fatal(err)
	}
	return keyboard, terminal
}

// answer runs a line on a terminal, and returns what the screen showed.
func (o *operation) answer(line, reply string) (screen string, status int) {
	keyboard, terminal := newTerminal(o.T)
	cmd := o.command(line + " --headend headend")
	cmd.Stdin, cmd.Stdout, cmd.Stderr = terminal, terminal, terminal
	if err := cmd.Start(); err != nil {
		o.Fatal(err)
	}
	terminal.Close()
	var shown strings.Builder
	for in := bufio.NewReader(keyboard); ; {
		text, err := in.ReadString(']')
		if shown.WriteString(text); err != nil {
			return shown.String(), exitStatus(cmd.Wait())
		}
		if strings.HasSuffix(text, "[y/N]") {
			o.run("casctl card resume " + o.decoder + " --headend headend") // no lock is held meanwhile
			_, _ = io.WriteString(keyboard, reply)
		}
	}
}

func TestAsksFirstOnATerminal(t *testing.T) {
	o := newOperation(t)
	o.write("chips.csv", []byte(o.decoder+"\n"+o.stranger))
	o.write("none.csv", []byte("chip,package"))
	before := o.run("casctl card list --headend headend")
	for line, question := range map[string]string{
		"casctl card issue --csv chips.csv":      "shut out 2 earlier cards",
		"casctl unentitle " + o.decoder + " all": "end 1 entitlement",
		"casctl sync --csv none.csv --force":     "remove 1",
		"casctl package remove all":              "with 1 entitlement",
		"casctl headend rekey --breach":          "withdraw 2 cards",
	} {
		if screen, status := o.answer(line, "\n"); status != 1 || !strings.Contains(screen, question) || o.run("casctl card list --headend headend") != before {
			t.Errorf("%s: status %d after %q", line, status, screen)
		}
	}
	for _, line := range []string{"casctl entitle " + o.stranger + " all", "casctl unentitle --yes " + o.stranger + " all"} {
		if screen, status := o.answer(line, "\n"); status != 0 {
			t.Errorf("%s: status %d after %q", line, status, screen)
		}
	}
	if screen, status := o.answer("casctl unentitle "+o.decoder+" all", "Y\n"); status != 0 || o.status().Packages[0].Entitled != 0 {
		t.Errorf("status %d after %q", status, screen)
	}
}
