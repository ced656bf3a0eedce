package transport

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	srt "github.com/datarhei/gosrt"
	"github.com/datarhei/gosrt/packet"
)

const (
	retryInterval   = 200 * time.Millisecond
	refusedInterval = 10 * time.Second // between calls to a listener that has turned us away
	maxLinger       = 2 * time.Second
)

// An srtUser is the input or output that an srtConnector works for.
type srtUser interface {
	hasRoom() bool       // whether another caller may be let in
	serve(conn srt.Conn) // returns when the connection has ended
	fail(err error)      // no connection will ever be made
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
}

// start connects in the background until close. An output outlives the context
// of its link, in order to send what the pipeline still holds.
func (c *srtConnector) start(l link, u *streamURL, user srtUser) error {
	c.link, c.url, c.user, c.config = l, u, user, u.srt
	c.config.PayloadSize = fullDatagram
	c.config.IPTTL, c.config.IPTOS = max(u.ttl, 0), max(u.tos, 0)
	if u.direction == receiving {
		c.config.Logger = shutdownDelay{srt.NewLogger(nil), c}
	}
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

func (c *srtConnector) call() {
	for silent := 0; ; {
		pause := retryInterval
		conn, err := c.dial()
		switch {
		case err == nil:
			silent = 0
			c.run(conn)
		case c.ctx.Err() != nil:
		case strings.Contains(err.Error(), packet.HandshakeType(srt.REJ_RESOURCE).String()): // gosrt's errors have no types
			c.log.Warn("the SRT listener is busy with another caller; still calling")
			pause = takeoverSilence
		case !strings.Contains(err.Error(), "rejected"):
			if silent++; silent == 5 || silent%300 == 0 {
				c.log.Warn("the SRT listener does not answer; still calling")
			}
		case c.Connections.Load() == 0:
			c.user.fail(fmt.Errorf("%s refuses the call; check that the passphrase and streamid match the listener's", c.url))
			return
		default:
			c.log.Warn("the SRT listener refuses the call; check the passphrase and streamid")
			pause = refusedInterval
		}
		if !sleep(c.ctx, pause) {
			return
		}
	}
}

func (c *srtConnector) dial() (srt.Conn, error) {
	address, err := c.url.resolve()
	if err == nil {
		err = knock(c.ctx, address, c.config.ConnectionTimeout)
	}
	if err != nil {
		return nil, err
	}
	return srt.DialWithContext(c.ctx, "srt", address.String(), c.config)
}

// knock sends the first message of a handshake, which costs a listener nothing,
// and waits for any answer. A Dial that gets none cannot tell a closed port from
// a slow one, and can leave a goroutine behind.
func knock(ctx context.Context, address netip.AddrPort, timeout time.Duration) error {
	conn, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(address))
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	context.AfterFunc(ctx, func() { conn.Close() })

	induction := &packet.CIFHandshake{
		IsRequest: true, Version: 4, ExtensionField: 2, HandshakeType: packet.HSTYPE_INDUCTION,
		MaxTransmissionUnitSize: srt.MAX_MSS_SIZE, MaxFlowWindowSize: 8192, SRTSocketId: 1,
	}
	induction.PeerIP.FromNetAddr(conn.LocalAddr())
	hello := packet.NewPacket(conn.RemoteAddr())
	hello.Header().IsControlPacket, hello.Header().ControlType = true, packet.CTRLTYPE_HANDSHAKE
	var datagram bytes.Buffer
	if err := errors.Join(hello.MarshalCIF(induction), hello.Marshal(&datagram)); err != nil {
		return err
	}
	if _, err = conn.Write(datagram.Bytes()); err == nil {
		_, err = conn.Read(make([]byte, srt.MAX_MSS_SIZE))
	}
	return err
}

func (c *srtConnector) accept(listener srt.Listener) {
	context.AfterFunc(c.ctx, listener.Close)
	defer listener.Close()
	for {
		request, err := listener.Accept2()
		if err != nil {
			if c.ctx.Err() == nil {
				c.user.fail(fmt.Errorf("cannot listen on %s: %w", c.url, cause(err)))
			}
			return
		}
		if code, reason := c.objection(request); reason != "" {
			c.log.Warn("an SRT caller was refused", "peer", request.RemoteAddr().String(), "reason", reason)
			request.Reject(code)
		} else if conn, err := request.Accept(); err == nil {
			c.running.Go(func() { c.run(conn) })
		}
	}
}

func (c *srtConnector) objection(request srt.ConnRequest) (srt.RejectionReason, string) {
	switch passphrase := c.config.Passphrase; {
	case passphrase == "" && request.IsEncrypted():
		return srt.REJ_UNSECURE, "it has a passphrase and we have none"
	case passphrase != "" && (!request.IsEncrypted() || request.Version() < 5):
		return srt.REJ_UNSECURE, "it has no passphrase, or speaks an SRT older than 1.3"
	case passphrase != "" && request.SetPassphrase(passphrase) != nil:
		return srt.REJ_BADSECRET, "its passphrase differs"
	case c.config.StreamId != "" && request.StreamId() != c.config.StreamId:
		return srt.REJ_PEER, "its streamid differs"
	case !c.user.hasRoom():
		return srt.REJ_RESOURCE, "there is no room for another caller"
	}
	return 0, ""
}

func (c *srtConnector) run(conn srt.Conn) {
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
	c.user.serve(conn)
	release()
	conn.Close()
	if c.ctx.Err() == nil && c.url.reconnect {
		c.log.Warn("the SRT connection has ended; waiting for the next", "peer", peer)
	}
}

// linger is how long the end of a stream takes to leave a receiver's buffer.
func (c *srtConnector) linger() time.Duration {
	return min(time.Duration(c.latency.Load())+100*time.Millisecond, maxLinger)
}

// shutdownDelay saves the end of a stream. When a peer says goodbye, gosrt throws
// away what is still in its latency buffer, and its logger is the only hook ahead of that.
type shutdownDelay struct {
	srt.Logger
	connector *srtConnector
}

func (d shutdownDelay) Print(topic string, _ uint32, _ int, _ func() string) {
	if topic == "control:recv:shutdown:dump" {
		d.connector.leaving.Add(1)
		defer d.connector.leaving.Add(-1)
		time.Sleep(d.connector.linger())
	}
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
