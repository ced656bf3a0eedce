package wire

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"net"
	"testing"
	"testing/synctest"
	"time"
)

// These tests run on a simulated clock, over pipes.

type emptyChannel struct{}

func (emptyChannel) Status(Message) []Param { return nil }

func (emptyChannel) OpenStream(Message) (ServedStream, error) {
	return nil, &Refusal{Fault: TooManyStreams}
}

// servePipe returns the peer's end of a session, and a channel that closes with the session.
func servePipe(t *testing.T) (net.Conn, chan struct{}) {
	ours, theirs := net.Pipe()
	server := Server{
		Interface: ECMG, MaxStreams: 1, Log: slog.New(slog.DiscardHandler),
		OpenChannel: func(net.Addr, Message) (ServedChannel, error) { return emptyChannel{}, nil },
	}
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		server.serveOne(t.Context(), ours)
	}()
	return theirs, ended
}

const setupHex = "02 0001 000E 000E00020001 0001000412340000"

func TestServerDropsAPeerThatStalls(t *testing.T) {
	for name, c := range map[string]struct {
		sends string
		reads bool
		after time.Duration
	}{
		"says nothing":            {"", true, Patience},
		"stops in a header":       {"02 00", true, Patience},
		"stops in a body":         {"02 0001 FFFF 000E", true, Patience},
		"sends only private ones": {"02 8000 0000", true, Patience},
		"never reads":             {setupHex, false, Patience},
		"ignores a channel_test":  {setupHex, true, quietTime + Patience},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				peer, ended := servePipe(t)
				began := time.Now()
				if c.reads {
					go func() { _, _ = io.Copy(io.Discard, peer) }()
				}
				if _, err := peer.Write(unhex(t, c.sends)); err != nil {
					t.Fatal(err)
				}
				<-ended
				if took := time.Since(began); took != c.after {
					t.Errorf("dropped after %v, want %v", took, c.after)
				}
			})
		})
	}
}

var testChannel = Channel{Interface: ECMG, Version: Version3, Address: []Param{Uint16(ECMChannelID, 1)}}

func TestAQuietClientKeepsItsChannel(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		peer, ended := servePipe(t)
		client, _, err := openOn(t.Context(), peer, testChannel)
		if err != nil {
			t.Fatal(err)
		}
		time.Sleep(time.Hour + time.Second)
		if _, err := client.Test(t.Context()); err != nil {
			t.Fatal(err)
		}
		client.Close()
		<-ended
	})
}

// slowServer answers each provision in turn after the delay, but never those of stream 0.
func slowServer(socket net.Conn, delay time.Duration) {
	conn, due := NewConn(socket, ECMG), time.Now()
	conn.Address(Version3)
	for {
		m, err := conn.Receive(time.Time{})
		if err != nil {
			return
		}
		if stream := m.Fields().Uint16(ECMStreamID); conn.Kind(m) == ChannelSetup {
			_ = conn.Send(ChannelStatus)
		} else if conn.Kind(m) == Provision && stream != 0 {
			due = due.Add(delay)
			time.AfterFunc(time.Until(due), func() { _ = conn.SendStream(ECMResponse, stream) })
		}
	}
}

func TestClientWaitsWhileOtherStreamsAreAnswered(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const streams, work = 20, time.Second
		ours, theirs := net.Pipe()
		go slowServer(theirs, work)
		client, _, err := openOn(t.Context(), ours, testChannel)
		if err != nil {
			t.Fatal(err)
		}
		began, results := time.Now(), make(chan error)
		for stream := range uint16(streams + 1) {
			go func() {
				_, err := client.Call(context.Background(), stream, Request{Kind: Provision, Answer: ECMResponse, Work: work})
				results <- err
			}()
			synctest.Wait()
		}
		for range streams {
			if err := <-results; err != nil {
				t.Errorf("after %v: %v", time.Since(began), err)
			}
		}
		if err := <-results; !errors.Is(err, ErrIdle) || time.Since(began) != streams*work+work+Patience {
			t.Errorf("the unanswered call ends after %v with %v", time.Since(began), err)
		}
	})
}

// FuzzServer checks that whatever a peer sends, it gets only well-formed answers.
func FuzzServer(f *testing.F) {
	f.Add(unhex(f, setupHex+"02 0101 0018 000E00020001 000F00020001 001900020001 001000020064"+provisionHex))
	f.Add([]byte("GET / HTTP/1.1\r\n\r\n"))
	f.Fuzz(func(t *testing.T, data []byte) {
		peer, ended := servePipe(t)
		go func() {
			_, _ = peer.Write(data)
			peer.Close()
		}()
		for conn := NewConn(peer, ECMG); ; {
			m, err := conn.Receive(time.Time{})
			if _, refused := errors.AsType[*Refusal](err); refused || err == nil && !m.Has(ECMChannelID) {
				t.Fatalf("the answer is %v, %v", m, err)
			}
			if err != nil {
				break
			}
		}
		<-ended
	})
}
