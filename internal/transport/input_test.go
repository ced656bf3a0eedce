package transport

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"log/slog"
	"net"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/keyladder/keyladder/internal/transport/rtp"
)

// freePorts returns an address whose ports for FEC are free too.
func freePorts(t *testing.T) string {
	for {
		address := freeAddress(t)
		if in, err := OpenInput(t.Context(), "rtp://"+address+"?fec=1", Options{}); err == nil {
			in.Close()
			return address
		}
	}
}

// readOnce describes one Read.
func readOnce(t *testing.T, in *Input) string {
	t.Helper()
	n, err := in.Read(make([]byte, 1<<16))
	if err != nil {
		t.Fatal(err)
	}
	return fmt.Sprintf("%d packets, broke %t, missed %d", n/188, in.Broke(), in.Missed())
}

func TestAReadNeverSpansABreakOrALoss(t *testing.T) {
	t.Parallel()
	address, one := freeAddress(t), packets(1)
	in := input(t, "rtp://"+address)
	newSender := rtp.Packet{PayloadType: rtp.PayloadTypeMP2T, Source: 2, Payload: one}
	sendDatagrams(t, address, rtpDatagram(1, one), rtpDatagram(2, one), rtpDatagram(6, one), newSender.AppendTo(nil))
	for _, want := range []string{"2 packets, broke false, missed 0", "1 packets, broke false, missed 3", "1 packets, broke true, missed 0"} {
		if got := readOnce(t, in); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestSilenceIsABreakButASlowReaderIsNot(t *testing.T) {
	t.Parallel()
	address, one := freeAddress(t), packets(1)
	in := input(t, "udp://"+address)
	for range 2 {
		sendDatagrams(t, address, one)
		time.Sleep(breakingSilence + 100*time.Millisecond)
		if readOnce(t, in); in.Broke() {
			t.Error("a datagram that waited for us is a break")
		}
	}
	time.AfterFunc(2*breakingSilence, func() { sendDatagrams(t, address, one) })
	if readOnce(t, in); !in.Broke() {
		t.Error("a long silence is no break")
	}
}

func TestAStopGivesWhatIsHeld(t *testing.T) {
	for _, second := range [][]string{nil, {"rtp://" + freeAddress(t)}} {
		address, stream := freePorts(t), packets(2)
		ctx, stop := context.WithCancel(t.Context())
		in, err := OpenInputs(ctx, append([]string{"rtp://" + address + "?fec=1"}, second...), Options{})
		if err != nil {
			t.Fatal(err)
		}
		defer in.Close()
		sendDatagrams(t, address, rtpDatagram(1, stream[:188]), rtpDatagram(3, stream[188:]))
		time.AfterFunc(50*time.Millisecond, stop)
		if got, err := io.ReadAll(in); err != nil || !bytes.Equal(got, stream) {
			t.Errorf("%s: got %d of %d bytes: %v", in, len(got), len(stream), err)
		}
	}
}

func TestTwoOutputsGetTheSameDatagrams(t *testing.T) {
	conns, stream := []*net.UDPConn{listen(t), listen(t)}, packets(70)
	out := output(t, fmt.Sprintf("rtp://%s?pace=0", conns[0].LocalAddr()), fmt.Sprintf("rtp://%s?offload=0", conns[1].LocalAddr()))
	write(t, out, stream)
	for payload := range slices.Chunk(stream, fullDatagram) {
		var got [2][rtp.HeaderSize + fullDatagram + 1]byte
		for i, conn := range conns {
			if n, err := conn.Read(got[i][:]); err != nil || !bytes.Equal(got[i][rtp.HeaderSize:n], payload) {
				t.Fatalf("path %d has another payload: %v", i, err)
			}
		}
		if got[0] != got[1] {
			t.Fatal("the headers differ")
		}
	}
	if out.Bytes.Load() != uint64(len(stream)) {
		t.Errorf("%d bytes are counted for %d", out.Bytes.Load(), len(stream))
	}
}

func TestSRTCanBeTheBackup(t *testing.T) {
	t.Parallel()
	main, backup, stream := freeAddress(t), "srt://"+freeAddress(t), packets(14)
	in := input(t, "udp://"+main, backup+"?mode=listener")
	sendDatagrams(t, main, stream[:fullDatagram])
	expect(t, in, stream[:fullDatagram])
	out := output(t, backup+"?pace=0")
	ctx, stop := context.WithCancel(t.Context())
	var sending sync.WaitGroup
	defer sending.Wait()
	defer stop()
	sending.Go(func() {
		for sleep(ctx, 20*time.Millisecond) {
			write(t, out, stream[fullDatagram:])
		}
	})
	if expect(t, in, stream[fullDatagram:]); !in.Broke() || in.Switches.Load() != 1 {
		t.Errorf("broke %t, after %d switches", in.Broke(), in.Switches.Load())
	}
}

func TestAnInputThatWaitsForFECIsNotSilent(t *testing.T) {
	t.Parallel()
	main, backup, stream := freePorts(t), freeAddress(t), packets(2)
	in := input(t, "rtp://"+main+"?fec=1", "udp://"+backup)
	ctx, stop := context.WithCancel(t.Context())
	var sending sync.WaitGroup
	defer sending.Wait()
	defer stop()
	sending.Go(func() {
		for n := uint16(0); sleep(ctx, 20*time.Millisecond); n++ {
			if sendDatagrams(t, backup, stream[188:]); n >= 10 {
				sendDatagrams(t, main, rtpDatagram(n, stream[:188]))
			}
		}
	})
	expect(t, in, stream[:188])
}

func TestOnlyTwoURLsAreTwoPaths(t *testing.T) {
	for locations, want := range map[string]string{
		"udp://a:1 rtp://b:2":           "udp://a:1 and rtp://b:2",
		"udp://a:1 udp://a:1":           "udp://a:1",
		"a.ts b.ts":                     "b.ts, with a warning",
		"udp://a:1 -":                   "-, with a warning",
		"a.ts udp://a:1":                "udp://a:1, with a warning",
		"udp://a:1 udp://b:2 udp://c:3": "udp://c:3, with a warning",
	} {
		var log strings.Builder
		urls, path, err := parseLocations(strings.Fields(locations), sending, slog.New(slog.NewTextHandler(&log, nil)))
		got := nameOf(urls) + path
		if strings.Contains(log.String(), "only the last output") {
			got += ", with a warning"
		}
		if err != nil || got != want {
			t.Errorf("%s: got %s: %v", locations, got, err)
		}
	}
}
