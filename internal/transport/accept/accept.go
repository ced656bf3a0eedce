// Package accept is the loop of a server that takes a bounded number of connections.
package accept

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"sync"
	"time"
)

// pause follows a failure to accept, which most likely means that file descriptors have run out.
const pause = 100 * time.Millisecond

// Serve calls handle for each connection, in a goroutine of its own, and closes
// those beyond the limit. When ctx ends it closes the listener and all
// connections, and returns once every handle has.
func Serve(ctx context.Context, listener net.Listener, limit int, log *slog.Logger, handle func(net.Conn)) {
	var sessions sync.WaitGroup
	defer sessions.Wait()
	defer listener.Close()
	defer context.AfterFunc(ctx, func() { listener.Close() })()

	places := make(chan struct{}, limit)
	for {
		conn, err := listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			log.Warn("cannot take a connection", "error", err)
			time.Sleep(pause)
			continue
		}
		select {
		case places <- struct{}{}:
		default:
			log.Warn("refused a connection: too many are open", "limit", limit)
			conn.Close()
			continue
		}
		sessions.Go(func() {
			defer func() { <-places }()
			defer conn.Close()
			defer context.AfterFunc(ctx, func() { conn.Close() })()
			handle(conn)
		})
	}
}
