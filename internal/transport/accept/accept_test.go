package accept_test

import (
	"context"
	"io"
	"log/slog"
	"net"
	"testing"
	"time"

	"github.com/keyladder/keyladder/internal/transport/accept"
)

func TestServeKeepsToItsLimitAndEndsItsConnections(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		accept.Serve(ctx, listener, 1, slog.New(slog.DiscardHandler), func(conn net.Conn) {
			_, _ = conn.Write([]byte{1})
			_, _ = io.Copy(io.Discard, conn)
		})
	}()
	deadline := time.Now().Add(time.Minute)
	greeted := func() (net.Conn, bool) {
		conn, err := net.Dial("tcp", listener.Addr().String())
		if err != nil || time.Now().After(deadline) {
			t.Fatal("no place came free:", err)
		}
		t.Cleanup(func() { conn.Close() })
		n, _ := conn.Read(make([]byte, 1))
		return conn, n == 1
	}

	first, served := greeted()
	if _, secondServed := greeted(); !served || secondServed {
		t.Fatalf("the first is served: %v; the second: %v", served, secondServed)
	}
	first.Close()
	for served = false; !served; time.Sleep(10 * time.Millisecond) {
		_, served = greeted()
	}
	stop()
	select {
	case <-ended:
	case <-time.After(time.Minute):
		t.Error("an open connection keeps Serve from returning")
	}
}
