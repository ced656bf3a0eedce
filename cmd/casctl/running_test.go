package main

import (
	"bufio"
	"bytes"
	"io"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/keyladder/keyladder/internal/testkit/tstest"
	"github.com/keyladder/keyladder/ts"
)

// A broadcast is a scrambler that runs while the test changes its head-end.
type broadcast struct {
	*operation
	programme *tstest.Builder
	in        io.WriteCloser
	messages  chan string
	wait      func() error
	out       bytes.Buffer
}

func (o *operation) startBroadcast(cryptoPeriod string) *broadcast {
	b := &broadcast{operation: o, programme: newProgramme(), messages: make(chan string, 100)}
	cmd := o.command("scrambler --headend headend --crypto-period " + cryptoPeriod)
	onAir := make(chan struct{})
	cmd.Stdout, b.wait = &firstWrite{&b.out, onAir}, cmd.Wait
	b.in, _ = cmd.StdinPipe()
	messages, _ := cmd.StderrPipe()
	if err := cmd.Start(); err != nil {
		o.Fatal(err)
	}
	go func() {
		defer close(b.messages)
		for lines := bufio.NewScanner(messages); lines.Scan(); {
			b.messages <- lines.Text()
		}
	}()
	b.play(time.Second)
	select {
	case <-onAir:
	case <-time.After(time.Minute):
		o.Fatal("the scrambler writes nothing")
	}
	return b
}

type firstWrite struct {
	to   io.Writer
	came chan struct{}
}

func (w *firstWrite) Write(data []byte) (int, error) {
	if w.came != nil {
		close(w.came)
		w.came = nil
	}
	return w.to.Write(data)
}

func (b *broadcast) play(d time.Duration) {
	sent := len(b.programme.Bytes)
	if _, err := b.in.Write(b.programme.Play(d)[sent:]); err != nil {
		b.Fatal(err)
	}
}

// change runs casctl, and plays on until the scrambler has said that it followed.
func (b *broadcast) change(line, message string) {
	b.Helper()
	b.run("casctl " + line + " --headend headend")
	for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline); {
		select {
		case got := <-b.messages:
			if strings.Contains(got, message) {
				return
			}
		case <-time.After(10 * time.Millisecond):
			b.play(100 * time.Millisecond)
		}
	}
	b.Fatalf("after %s, the scrambler never said %q", line, message)
}

func (b *broadcast) end() {
	b.in.Close()
	for range b.messages {
	}
	if err := b.wait(); err != nil {
		b.Fatal(err)
	}
	b.write("broadcast.ts", b.out.Bytes())
}

// watch reports, for each video packet, whether a decoder got it right. It gets no time to wait for a key.
func (b *broadcast) watch(decoder string) (seen []bool) {
	played, _ := b.command("descrambler --key-wait 1ms -i broadcast.ts --decoder " + decoder).Output()
	got, want := tstest.Only(played, videoPID), tstest.Only(b.programme.Bytes, videoPID)
	if len(got) != len(want) {
		b.Fatalf("%s gave %d bytes of video for %d", decoder, len(got), len(want))
	}
	for i := 0; i < len(got); i += ts.PacketSize {
		seen = append(seen, bytes.Equal(got[i:i+ts.PacketSize], want[i:i+ts.PacketSize]))
	}
	return seen
}

func (b *broadcast) wantLeaver(decoder string) {
	b.Helper()
	seen := b.watch(decoder)
	if lost := slices.Index(seen, false); lost < 1 || slices.Contains(seen[lost:], true) {
		b.Errorf("%s did not watch at first and then lose the picture for good: first loss at packet %d of %d", decoder, lost, len(seen))
	}
}

func TestRunningScramblerLosesNoViewerAPacket(t *testing.T) {
	o := newOperation(t)
	o.run("casctl entitle " + o.stranger + " all --headend headend")
	b := o.startBroadcast("1s")
	b.change("package rotate all", "epoch=2")
	b.change("headend rekey", "the old one is retired")
	b.change("unentitle "+o.stranger+" all", "epoch=4")
	b.play(3 * time.Second)
	b.end()
	if lost := slices.Index(b.watch("decoder"), false); lost >= 0 {
		t.Errorf("the entitled viewer lost video packet %d", lost)
	}
	b.wantLeaver("stranger")
}

func TestEmergencyDoesNotWaitForTheCryptoPeriod(t *testing.T) {
	o := newOperation(t)
	o.run("casctl entitle " + o.stranger + " all --headend headend")
	b := o.startBroadcast("1h")
	b.change("unentitle --emergency "+o.stranger+" all", "epoch=2")
	b.play(5 * time.Second)
	b.end()
	if seen := b.watch("decoder"); !seen[len(seen)-1] {
		t.Error("the entitled viewer has not got the picture back")
	}
	b.wantLeaver("stranger")
}
