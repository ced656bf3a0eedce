package e2e

import (
	"bytes"
	"net"
	"regexp"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// fecPorts returns a port with those for FEC free above it.
func fecPorts() int {
	for {
		if port := freePort(); freePort() == port+2 && freePort() == port+4 {
			return port
		}
	}
}

// A link carries datagrams from one local port to another, late and with losses.
type link struct {
	payloads transcript // of all that it was given, without their RTP headers
	dropped  atomic.Int64
}

// newLink drops the datagrams for which isLost is true, counted from 0.
func newLink(t *testing.T, from, to int, delay time.Duration, isLost func(n int) bool) *link {
	t.Helper()
	conn, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1), Port: from})
	if err == nil {
		err = conn.SetReadBuffer(4 << 20)
	}
	if err != nil {
		t.Fatal(err)
	}
	type datagram struct {
		data []byte
		due  time.Time
	}
	l, onTheWay := &link{}, make(chan datagram, 1<<16)
	var running sync.WaitGroup
	t.Cleanup(func() { conn.Close(); running.Wait() })
	running.Go(func() {
		defer close(onTheWay)
		for n, buffer := 0, make([]byte, 2000); ; n++ {
			size, err := conn.Read(buffer)
			if err != nil {
				return
			}
			if isLost(n) {
				l.dropped.Add(1)
			} else {
				onTheWay <- datagram{bytes.Clone(buffer[:size]), time.Now().Add(delay)}
			}
			_, _ = l.payloads.Write(buffer[min(12, size):size])
		}
	})
	running.Go(func() {
		for d := range onTheWay {
			time.Sleep(time.Until(d.due))
			_, _ = conn.WriteToUDP(d.data, &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1), Port: to}) // it fails once the test is over
		}
	})
	return l
}

func lossless(int) bool { return false }

// newFECLink loses media in bursts of up to five, and singly, until a given datagram.
func newFECLink(t *testing.T, from, to, until int) *link {
	t.Helper()
	newLink(t, from+2, to+2, 0, lossless)
	newLink(t, from+4, to+4, 0, lossless)
	return newLink(t, from, to, 0, func(n int) bool {
		// On a busy machine, a burst of media would overtake the parities that were sent among it.
		for n%5 == 0 && queued(from+2)+queued(from+4) > 0 {
			time.Sleep(100 * time.Microsecond)
		}
		return n > 20 && n < until && (n%60 < 5 || n%60 == 37)
	})
}

// metric returns the value of the first sample that starts with name.
func (p *process) metric(name string) int64 {
	p.t.Helper()
	_, page := p.get("/metrics")
	sample := regexp.MustCompile(`(?m)^keyladder_` + regexp.QuoteMeta(name) + `.* (\d+)$`).FindStringSubmatch(page)
	if sample == nil {
		p.t.Fatalf("there is no metric %s", name)
	}
	value, _ := strconv.ParseInt(sample[1], 10, 64) // it is digits
	return value
}
