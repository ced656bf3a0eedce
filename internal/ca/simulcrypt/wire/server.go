package wire

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"time"

	"github.com/keyladder/keyladder/internal/transport/accept"
)

const (
	maxConnections = 256
	// A peer that has been silent for this long is sent a channel_test.
	quietTime = 10 * time.Second
)

// Server is the end that accepts channels: an ECMG or a MUX. It keeps the order
// of the conversation, sends the standard's errors, and drops peers that stall
// or flood. An error from a hook that is a *Refusal goes to the peer as it is.
type Server struct {
	Interface   Interface
	MaxStreams  int // on one channel
	OpenChannel func(peer net.Addr, setup Message) (ServedChannel, error)
	Log         *slog.Logger
}

// ServedChannel is a channel that a peer has set up.
type ServedChannel interface {
	Status(request Message) []Param // answers a channel_setup or a channel_test
	OpenStream(setup Message) (ServedStream, error)
}

// ServedStream is a stream that a peer has set up. Calls on a channel never overlap.
type ServedStream interface {
	ID() uint16 // ECM_id or data_id
	Status() []Param
	// Handle takes a Provision or a BandwidthRequest. An answer of kind 0 is none.
	Handle(ctx context.Context, kind Kind, m Message) (answer Kind, params []Param, err error)
	Close()
}

// Serve accepts peers until ctx ends, and then closes the listener and all connections.
func (s Server) Serve(ctx context.Context, listener net.Listener) {
	accept.Serve(ctx, listener, maxConnections, s.Log, func(socket net.Conn) { s.serveOne(ctx, socket) })
}

func (s Server) serveOne(ctx context.Context, socket net.Conn) {
	conn := NewConn(socket, s.Interface)
	// A TLS handshake writes while we think that we only read.
	_ = socket.SetWriteDeadline(time.Now().Add(Patience))
	s.Log = s.Log.With("peer", conn.Peer().String())
	talk := session{Server: s, conn: conn, version: Version2, streams: map[uint16]ServedStream{}}
	err := talk.run(ctx)
	for _, stream := range talk.streams {
		stream.Close()
	}
	switch {
	case ctx.Err() != nil, errors.Is(err, errChannelClosed):
	case !errors.Is(err, ErrHungUp):
		s.Log.Warn("dropped a SimulCrypt peer", "cause", Cause(err))
	case talk.channel != nil:
		s.Log.Warn("a SimulCrypt peer left without closing its channel")
	}
	conn.Linger()
}

// Exposed reports whether a listener can be reached from other machines.
func Exposed(listener net.Listener) bool {
	address, ok := listener.Addr().(*net.TCPAddr)
	return !ok || !address.IP.IsLoopback()
}
