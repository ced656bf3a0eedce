package socket

import (
	"bytes"
	"math/rand/v2"
	"net"
	"testing"
	"time"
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

func TestOffloadKeepsEveryDatagramAsItWas(t *testing.T) {
	random, sink := rand.New(rand.NewPCG(1, 1)), listen(t)
	to := sink.LocalAddr().(*net.UDPAddr).AddrPort()
	sender, err := NewSender(listen(t), to.Addr().Unmap(), true)
	if err == nil {
		err = sink.SetReadDeadline(time.Now().Add(30 * time.Second))
	}
	if err != nil {
		t.Fatal(err)
	}
	defer sender.Close()
	for round := range 40 {
		var datagrams [][]byte
		for i := range BatchSize {
			size := 1316
			if random.IntN(20) < round {
				size = 188 * (1 + random.IntN(7))
			}
			datagrams = append(datagrams, bytes.Repeat([]byte{byte(i)}, size))
		}
		if sent, err := sender.Send(datagrams, to.Port()); sent != BatchSize || err != nil {
			t.Fatalf("%d sent: %v", sent, err)
		}
		got := make([]byte, MaxDatagram)
		for i, want := range datagrams {
			if n, err := sink.Read(got); err != nil || !bytes.Equal(got[:n], want) {
				t.Fatalf("datagram %d has %d bytes, want %d: %v", i, n, len(want), err)
			}
		}
	}
}
