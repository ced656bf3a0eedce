package transport

import (
	"context"
	"net"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	srt "github.com/datarhei/gosrt"
)

const (
	retryInterval   = 200 * time.Millisecond
	refusedInterval = 10 * time.Second // between calls to a listener that has turned us away
	maxLinger       = 2 * time.Second
)

// An srtUser is the input or output that an srtConnector works for.
type srtUser interface {
	hasRoom() bool                     // whether another caller may be let in
	join(conn srt.Conn) (serve func()) // serve returns when the connection has ended
	fail(err error)                    // no connection will ever be made
}

// An srtConnector keeps connections coming, as a caller or as a listener.
type srtConnector struct {
	link
	url     *streamURL
	user    srtUser
	config  srt.Config
	stop    context.CancelFunc
	running sync.WaitGroup
	latency atomic.Int64 // as agreed with the latest peer, in nanoseconds
	leaving atomic.Int32 // senders that have said goodbye, and whose last data is playing out

	callerStart time.Time  // when the clock of the latest handshake's sender began
	door        sync.Mutex // held while a caller is let in
}

// start connects in the background until close. An output outlives the context
// of its link, in order to send what the pipeline still holds.
func (c *srtConnector) start(l link, u *streamURL, user srtUser) error {
	c.link, c.url, c.user, c.config = l, u, user, u.srt
	c.config.PayloadSize = fullDatagram
	c.config.IPTTL, c.config.IPTOS = max(u.ttl, 0), max(u.tos, 0)
	c.config.Logger = srtHook{srt.NewLogger(nil), c}
	address, err := u.resolve()
	if err != nil {
		return err
	}
	c.ctx, c.stop = context.WithCancel(context.WithoutCancel(l.ctx))
	if !u.listener {
		c.running.Go(c.call)
		return nil
	}
	// With gosrt's SO_REUSEADDR, a second listener would take the port in silence.
	c.config.ListenerControl = func(_, _ string, raw syscall.RawConn) error { return setReuse(raw, false) }
	listener, err := srt.Listen("srt", net.UDPAddrFromAddrPort(address).String(), c.config)
	if err != nil {
		c.stop()
		return u.bindError(err)
	}
	c.running.Go(func() { c.accept(listener) })
	return nil
}

func (c *srtConnector) close() {
	c.stop()
	c.running.Wait()
}

// join hands a connection to the user. What it returns lasts as long as the connection.
func (c *srtConnector) join(conn srt.Conn) (run func()) {
	var stats srt.Statistics
	conn.Stats(&stats)
	milliseconds := stats.Instantaneous.MsRecvTsbPdDelay
	if c.url.direction == sending {
		milliseconds = stats.Instantaneous.MsSendTsbPdDelay
	}
	latency := time.Duration(milliseconds) * time.Millisecond
	c.latency.Store(int64(latency))
	c.Connections.Add(1)
	peer := conn.RemoteAddr().String()

	release := context.AfterFunc(c.ctx, func() { conn.Close() })
	c.log.Info("SRT is connected", "peer", peer, "latency", latency)
	serve := c.user.join(conn)
	return func() {
		serve()
		release()
		conn.Close()
		if c.ctx.Err() == nil && c.url.reconnect {
			c.log.Warn("the SRT connection has ended; waiting for the next", "peer", peer)
		}
	}
}

// linger is how long the end of a stream takes to leave a receiver's buffer.
func (c *srtConnector) linger() time.Duration {
	return min(time.Duration(c.latency.Load())+100*time.Millisecond, maxLinger)
}

// sleep reports whether d passed before ctx ended.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}
