package transport

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/keyladder/keyladder/internal/message/fault"
	"github.com/keyladder/keyladder/internal/transport/rtp"
	"github.com/keyladder/keyladder/internal/transport/socket"
	"github.com/keyladder/keyladder/ts"
)

func listen(t *testing.T) *net.UDPConn {
	t.Helper()
	conn, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	return conn
}

func freeAddress(t *testing.T) string {
	conn := listen(t)
	defer conn.Close()
	return conn.LocalAddr().String()
}

func patient(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), 30*time.Second)
	t.Cleanup(cancel)
	return ctx
}

func input(t *testing.T, locations ...string) *Input {
	t.Helper()
	in, err := OpenInputs(patient(t), locations, Options{MaxDelay: DefaultMaxDelay})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { in.Close() })
	return in
}

// output opens location for a file, which makes it wait for an SRT peer.
func output(t *testing.T, locations ...string) *Output {
	t.Helper()
	out, err := OpenOutputs(patient(t), locations, input(t, "transport.go"), Options{})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { out.Close() })
	return out
}

func sendDatagrams(t *testing.T, address string, datagrams ...[]byte) {
	t.Helper()
	conn, err := net.Dial("udp", address)
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	for _, datagram := range datagrams {
		write(t, conn, datagram)
	}
}

func write(t *testing.T, w io.Writer, data []byte) {
	t.Helper()
	if _, err := w.Write(data); err != nil {
		t.Error(err)
	}
}

func expect(t *testing.T, r io.Reader, want []byte) {
	t.Helper()
	got := make([]byte, len(want))
	if n, err := io.ReadFull(r, got); err != nil || !bytes.Equal(got, want) {
		t.Fatalf("read %d of %d bytes, or other bytes: %v", n, len(want), err)
	}
}

func rtpDatagram(sequence uint16, payload ...[]byte) []byte {
	return rtp.Packet{PayloadType: rtp.PayloadTypeMP2T, Sequence: sequence, Source: 1, Payload: slices.Concat(payload...)}.AppendTo(nil)
}

func packets(count int) []byte { return tv().Play(time.Second)[:count*ts.PacketSize] }

// https://github.com/xqq/mpegts.js/issues/43
func TestUDPJoinsDatagramsThatCutPackets(t *testing.T) {
	address, stream := freeAddress(t), packets(200)
	// The end of this packet looks like an RTP header, and starts a datagram.
	copy(stream[101*188-12:], rtpDatagram(1))
	datagrams := slices.Collect(slices.Chunk(stream[:101*188-12], 1472))
	in := input(t, "udp://"+address)
	sendDatagrams(t, address, append(datagrams, stream[101*188-12:102*188], nil, stream[102*188:])...)
	expect(t, in, stream)
}

func TestRTPInputGivesUpAGapWithoutFurtherTraffic(t *testing.T) {
	for _, scheme := range []string{"rtp", "udp"} {
		address, stream := freeAddress(t), packets(4)
		in := input(t, scheme+"://"+address)
		sendDatagrams(t, address, rtpDatagram(1, stream[:188]), rtpDatagram(3, stream[376:564]),
			rtpDatagram(2, stream[188:376]), rtpDatagram(5, stream[564:]))
		if expect(t, in, stream); in.Lost.Load() != 1 {
			t.Errorf("%s: %d datagrams counted as lost, want 1", scheme, in.Lost.Load())
		}
	}
}

func TestOutputIsWholePacketsAndAtMostSeven(t *testing.T) {
	for scheme, header := range map[string]int{"udp": 0, "rtp": rtp.HeaderSize} {
		conn, stream := listen(t), packets(16)
		out := output(t, fmt.Sprintf("%s://%s?pace=0", scheme, conn.LocalAddr()))
		write(t, out, stream[:15*188])
		write(t, out, stream[15*188:])
		for _, count := range []int{7, 7, 1, 1} {
			datagram := make([]byte, socket.MaxDatagram)
			n, err := conn.Read(datagram)
			if err != nil || !bytes.Equal(datagram[header:n], stream[:count*188]) {
				t.Fatalf("%s: a datagram of %d bytes, want the next %d packets: %v", scheme, n, count, err)
			}
			stream = stream[count*188:]
		}
		if out.Bytes.Load() != 16*188 {
			t.Errorf("%s: %d bytes counted for 16 packets", scheme, out.Bytes.Load())
		}
	}
}

func TestRunningLinkDoesNotAllocate(t *testing.T) {
	for _, scheme := range []string{"udp", "rtp"} {
		location := scheme + "://" + freeAddress(t)
		in, out, stream := input(t, location), output(t, location+"?pace=0"), packets(70)
		allocations := testing.AllocsPerRun(50, func() {
			write(t, out, stream)
			if _, err := io.ReadFull(in, stream); err != nil {
				t.Fatal(err)
			}
		})
		if allocations > 0 {
			t.Errorf("%s: %v allocations for 10 datagrams", scheme, allocations)
		}
	}
}

func TestOverflowIsCounted(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("only Linux tells of drops")
	}
	address := freeAddress(t)
	in := input(t, "udp://"+address+"?buffer_size=8192&timeout=100ms")
	sendDatagrams(t, address, slices.Repeat([][]byte{packets(7)}, 100)...)
	first, _ := in.Read(make([]byte, 1<<20))
	sendDatagrams(t, address, packets(7))
	rest, err := io.ReadAll(in)
	if got := (first + len(rest)) / fullDatagram; err != nil || got == 101 || in.Lost.Load() != uint64(101-got) {
		t.Errorf("of 101 datagrams %d came and %d are counted as lost: %v", got, in.Lost.Load(), err)
	}
}

func TestSilentInput(t *testing.T) {
	for _, location := range []string{"udp://%s?", "srt://%s?mode=listener&", "srt://%s?"} {
		location = fmt.Sprintf(location, freeAddress(t))
		if _, err := io.ReadAll(input(t, location+"timeout=20000")); !strings.Contains(fmt.Sprint(err), "nothing arrived") {
			t.Errorf("%s: got %v at the timeout", location, err)
		}
	}
}

func TestPortInUseAndFeedbackAreRefused(t *testing.T) {
	address := freeAddress(t)
	in := input(t, "udp://"+address)
	for _, location := range []string{"udp://" + address, "srt://" + address + "?mode=listener"} {
		if _, err := OpenInput(t.Context(), location, Options{}); !strings.Contains(fmt.Sprint(err), "holds the port") {
			t.Errorf("%s: got %v", location, err)
		}
	}
	if _, err := OpenOutput(t.Context(), "rtp://"+address, in, Options{}); !errors.Is(err, fault.ErrInvalid) {
		t.Errorf("sending to our own input: got %v", err)
	}
}
