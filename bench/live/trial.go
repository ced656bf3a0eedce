package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"runtime"
	"slices"
	"time"

	"github.com/keyladder/keyladder/internal/testkit/tstest"
	"github.com/keyladder/keyladder/internal/transport"
	"github.com/keyladder/keyladder/ts"
)

// warmUp is left out of the delays, since a stream is held until its tables are known.
// Packets lost in it do count.
const warmUp = time.Second

// A trial plays one stream through one program.
type trial struct {
	name    string
	command []string
	input   []byte
	want    []byte // the stream whose media must come out; nil if it must be scrambled
}

// A result describes the media packets of a trial.
type result struct {
	packets, lost int
	bitrate       float64         // as sent
	load          float64         // the program's share of one core
	delays        []time.Duration // of each packet, sorted; none if any was lost
}

// A mark is when the media packets up to a count had been sent or received.
type mark struct {
	count int
	time  time.Time
}

func (t trial) measure(kind streamKind, length time.Duration) (r result, err error) {
	in, out, err := freeURLs()
	if err != nil {
		return r, err
	}
	ctx, stop := context.WithCancel(context.Background())
	defer stop()
	sink, err := transport.OpenInput(ctx, out, transport.Options{})
	if err != nil {
		return r, err
	}
	defer sink.Close()
	source, err := transport.OpenOutput(ctx, fmt.Sprintf("%s?pkt_size=%d", in, kind.datagram*ts.PacketSize), sink, transport.Options{})
	if err != nil {
		return r, err
	}
	defer source.Close()
	program, err := launch(t.command, in, out)
	if err != nil {
		return r, err
	}
	runtime.GC()

	var sent []mark
	played := make(chan error, 1)
	go func() {
		var err error
		sent, err = play(source, t.input, kind.datagram*ts.PacketSize, length)
		time.AfterFunc(300*time.Millisecond, stop)
		played <- err
	}()
	received, wrong, err := t.receive(sink)
	err = errors.Join(err, <-played, program.Process.Kill())
	if _ = program.Wait(); err != nil { // it was killed, so Wait has nothing to tell
		return r, err
	}

	took := sent[len(sent)-1].time.Sub(sent[0].time).Seconds()
	r.packets = sent[len(sent)-1].count
	r.lost = r.packets - received[len(received)-1].count
	r.bitrate = float64(len(t.input)) * 8 / took
	r.load = (program.ProcessState.UserTime() + program.ProcessState.SystemTime()).Seconds() / took
	if lost := sink.Lost.Load(); lost > 0 {
		fmt.Fprintf(os.Stderr, "the benchmark's own socket dropped %d datagrams\n", lost)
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

func freeURLs() (in, out string, err error) {
	var urls [2]string
	for i := range urls {
		conn, err := net.ListenPacket("udp", "127.0.0.1:0")
		if err != nil {
			return "", "", err
		}
		defer conn.Close()
		urls[i] = "udp://" + conn.LocalAddr().String()
	}
	return urls[0], urls[1], nil
}

// play sends stream at an even rate, as many datagrams at a time as are due.
func play(to io.Writer, stream []byte, datagram int, length time.Duration) ([]mark, error) {
	perByte := float64(length) / float64(len(stream))
	marks := make([]mark, 0, 1<<16)
	for sent, count, start := 0, 0, time.Now(); sent < len(stream); {
		time.Sleep(time.Duration(float64(sent)*perByte) - time.Since(start))
		due := (int(float64(time.Since(start))/perByte)/datagram + 1) * datagram
		end := min(max(due, sent+datagram), sent+64*datagram, len(stream))
		for p := range tstest.Packets(stream[sent:end]) {
			if isMedia(p) {
				count++
			}
		}
		marks = append(marks, mark{count, time.Now()})
		if _, err := to.Write(stream[sent:end]); err != nil {
			return nil, err
		}
		sent = end
	}
	return marks, nil
}

func (t trial) receive(from io.Reader) (marks []mark, wrong int, err error) {
	marks = make([]mark, 1, 1<<20)
	buffer, want := make([]byte, 2048*ts.PacketSize), t.want
	for count := 0; ; {
		n, err := from.Read(buffer)
		now := time.Now()
		if err != nil {
			if errors.Is(err, io.EOF) {
				err = nil
			}
			return marks, wrong, err
		}
		for p := range tstest.Packets(buffer[:n]) {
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

// delayColumns compares with the relay's 99th percentile, which is 0 if the relay lost packets.
func (r result) delayColumns(relay time.Duration) string {
	if len(r.delays) == 0 {
		return "- | - | - | -"
	}
	ms := func(d time.Duration) string { return fmt.Sprintf("%.2f ms", d.Seconds()*1000) }
	added := "-"
	if relay > 0 {
		added = ms(r.percentile(99) - relay)
	}
	return fmt.Sprintf("%s | %s | %s | %s", ms(r.percentile(50)), ms(r.percentile(99)), added, ms(r.percentile(100)))
}
