package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/keyladder/keyladder/internal/testkit/tstest"
	"github.com/keyladder/keyladder/internal/transport"
	"github.com/keyladder/keyladder/internal/transport/await"
	"github.com/keyladder/keyladder/ts"
)

const (
	// warmUp is left out of the CPU and the delays, since a stream is held until its
	// tables are known. Packets lost in it do count.
	warmUp = 1500 * time.Millisecond
	// settling is how long a program gets to start, and to pass on the end of the stream.
	settling = 600 * time.Millisecond
)

// A setting is what the trials that are compared have in common.
type setting struct {
	kind   streamKind
	route  string
	length time.Duration
	even   bool
	dir    string // temporary
}

// A trial plays one stream through one program.
type trial struct {
	name    string
	command []string
	input   []byte
	want    []byte // the stream whose media must come out; nil if it must be scrambled
}

// A result describes the media packets of a trial.
type result struct {
	lost   int
	load   float64         // the program's share of one core
	delays []time.Duration // of each packet, sorted; none if any was lost
}

// A mark is when the media packets up to a count had been sent or received.
type mark struct {
	count int
	time  time.Time
}

func (t trial) measure(s setting) (r result, err error) {
	ctx, stop := context.WithCancel(context.Background())
	w := &wiring{ctx: ctx, setting: s, program: exec.CommandContext(ctx, t.command[0], t.command[1:]...), input: t.input}
	defer w.close()
	defer stop()
	if err := routes[s.route](w); err != nil {
		return r, err
	}
	runtime.GC()
	if err := launch(w.program, w.network); err != nil {
		return r, err
	}
	var sent []mark
	var playing errgroup.Group
	playing.Go(func() (err error) {
		defer stop()
		if w.source != nil {
			time.Sleep(settling)
		}
		playing.Go(func() error {
			time.Sleep(warmUp)
			r.load = loadOf(w.program.Process.Pid, s.length-warmUp-settling/4)
			return nil
		})
		sent, err = s.play(w.source, t.input)
		time.Sleep(settling)
		return err
	})
	received, wrong, err := t.receive(w.sink)
	err = errors.Join(err, playing.Wait())
	if _ = w.program.Wait(); err != nil { // it was killed, so Wait has nothing to tell
		return r, err
	}

	r.lost = sent[len(sent)-1].count - received[len(received)-1].count
	if in, ok := w.sink.(*transport.Input); ok && in.Lost.Load() > 0 {
		fmt.Fprintf(os.Stderr, "the benchmark's own input missed %d datagrams\n", in.Lost.Load())
	}
	switch {
	case r.lost != 0: // packets are matched by their place in the stream
	case wrong > 0:
		return r, fmt.Errorf("%d packets came out wrong", wrong)
	default:
		r.delays = delays(sent, received)
	}
	return r, nil
}

// play sends stream at an even rate, as many datagrams at a time as are due.
// With nowhere to send it, it tells when each datagram of a paced file is due.
func (s setting) play(to io.Writer, stream []byte) ([]mark, error) {
	datagram, perByte := s.kind.datagram*ts.PacketSize, float64(s.length)/float64(len(stream))
	marks, start := make([]mark, 0, len(stream)/datagram+1), time.Now()
	for sent, count := 0, 0; sent < len(stream); {
		at := start.Add(time.Duration(float64(sent) * perByte))
		end := sent + datagram
		if to != nil {
			s.sleepUntil(at)
			at = time.Now()
			due := (int(float64(at.Sub(start))/perByte)/datagram + 1) * datagram
			end = min(max(due, end), sent+64*datagram)
		}
		end = min(end, len(stream))
		for p := range tstest.Packets(stream[sent:end]) {
			if isMedia(p) {
				count++
			}
		}
		marks = append(marks, mark{count, at})
		if to != nil {
			if _, err := to.Write(stream[sent:end]); err != nil {
				return nil, err
			}
		}
		sent = end
	}
	time.Sleep(s.length - time.Since(start))
	return marks, nil
}

func (s setting) sleepUntil(at time.Time) {
	if !s.even {
		at = at.Truncate(time.Millisecond).Add(time.Millisecond)
	}
	await.SleepUntil(at)
}

func (t trial) receive(from io.Reader) (marks []mark, wrong int, err error) {
	marks = make([]mark, 1, 1<<20)
	reader, buffer, want := ts.NewReader(from), make([]byte, 2048*ts.PacketSize), t.want
	for count := 0; ; {
		packets, err := reader.ReadPackets(buffer)
		now := time.Now()
		if err != nil {
			if errors.Is(err, io.EOF) {
				err = nil
			}
			return marks, wrong, err
		}
		for p := range tstest.Packets(packets) {
			if !isMedia(p) {
				continue
			}
			count++
			for len(want) > 0 && !isMedia(want) {
				want = want[ts.PacketSize:]
			}
			if t.want == nil && p.Scrambling() == ts.Clear || t.want != nil && !bytes.HasPrefix(want, p) {
				wrong++
			}
			want = want[min(len(want), ts.PacketSize):]
		}
		marks = append(marks, mark{count, now})
	}
}

func delays(sent, received []mark) []time.Duration {
	var all []time.Duration
	measured := sent[0].time.Add(warmUp)
	for packet := range sent[len(sent)-1].count {
		for sent[0].count <= packet {
			sent = sent[1:]
		}
		for received[0].count <= packet {
			received = received[1:]
		}
		if sent[0].time.After(measured) {
			all = append(all, received[0].time.Sub(sent[0].time))
		}
	}
	slices.Sort(all)
	return all
}

func (r result) percentile(p int) time.Duration {
	if len(r.delays) == 0 {
		return 0
	}
	return r.delays[(len(r.delays)-1)*p/100]
}

// columns compares with the relay, whose result is empty if there is none.
func (r result) columns(relay result) string {
	cells := []string{fmt.Sprintf("%.1f%%", 100*r.load), "-", "-", "-", "-", "-"}
	ms := func(d time.Duration) string { return fmt.Sprintf("%.2f", d.Seconds()*1000) }
	if relay.load > 0 {
		cells[1] = fmt.Sprintf("%.2f", r.load/relay.load)
	}
	if len(r.delays) > 0 {
		cells[5] = ms(r.percentile(99) - r.percentile(1))
	}
	if len(r.delays) > 0 && relay.load > 0 {
		cells[2], cells[3] = ms(r.percentile(50)), ms(r.percentile(99))
	}
	if len(r.delays) > 0 && len(relay.delays) > 0 {
		cells[4] = ms(r.percentile(99) - relay.percentile(99))
	}
	return strings.Join(cells, " | ")
}
