package transport

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"slices"
	"time"
)

const maxDatagram = 1 << 16

// A udpReader joins datagrams into one stream of bytes, wherever they cut it.
type udpReader struct {
	link
	url   *streamURL
	conn  *net.UDPConn
	batch *batchReader
	rtp   rtpReceiver
	bare  bool // the last datagram did not look like RTP

	handleFunc func([]byte, netip.Addr)
	stream     []byte // received and in order
	taken      int    // how much of stream has been read
	arrived    bool   // a datagram came during the last wait
	heard      time.Time
	deadline   time.Time
}

func openUDPReader(l link, u *streamURL) (*udpReader, error) {
	conn, err := u.receivingSocket()
	if err != nil {
		return nil, err
	}
	batch, err := newBatchReader(conn, u.bufferSize)
	if err != nil {
		conn.Close()
		return nil, err
	}
	context.AfterFunc(l.ctx, func() { conn.Close() })
	r := &udpReader{link: l, url: u, conn: conn, batch: batch, rtp: rtpReceiver{link: l}, heard: time.Now()}
	r.handleFunc = r.handle
	return r, nil
}

func (r *udpReader) Read(p []byte) (int, error) {
	for r.taken == len(r.stream) {
		r.stream, r.taken = r.stream[:0], 0
		if err := r.receive(len(p)); err != nil {
			return 0, err
		}
	}
	n := copy(p, r.stream[r.taken:])
	r.taken += n
	return n, nil
}

func (r *udpReader) receive(room int) error {
	if err := r.setDeadline(); err != nil {
		return err
	}
	r.arrived = false
	dropped, err := r.batch.receive(room, r.handleFunc)
	if dropped > 0 {
		if !r.rtp.started { // RTP counts its own gaps
			r.Lost.Add(uint64(dropped))
		}
		r.log.Warn("datagrams came faster than they were read, and were lost; raise the sysctl net.core.rmem_max, or check that the output keeps up", "datagrams", dropped)
	}
	if err != nil && !errors.Is(err, os.ErrDeadlineExceeded) {
		return fmt.Errorf("cannot read %s: %w", r.url, cause(err))
	}
	now := time.Now()
	r.stream = r.rtp.expire(r.stream, now)
	if r.arrived {
		r.heard = now
	} else if len(r.stream) == 0 && r.url.timeout > 0 && now.Sub(r.heard) >= r.url.timeout {
		return r.endOfSilence(r.url)
	}
	return nil
}

// setDeadline ends the wait when RTP gives up on a gap, or else at the timeout.
func (r *udpReader) setDeadline() error {
	deadline := r.rtp.deadline
	if r.url.timeout > 0 {
		if r.arrived { // time that the caller spent elsewhere is not silence
			r.heard = time.Now()
		}
		if deadline.IsZero() {
			deadline = r.heard.Add(r.url.timeout)
		}
	}
	if deadline.Equal(r.deadline) {
		return nil
	}
	r.deadline = deadline
	return r.conn.SetReadDeadline(deadline)
}

func (r *udpReader) handle(datagram []byte, from netip.Addr) {
	if slices.Contains(r.url.blocked, from) || len(r.url.sources) > 0 && !slices.Contains(r.url.sources, from) {
		return
	}
	r.arrived = true
	packet, isRTP := parseRTP(datagram)
	if r.url.scheme == schemeUDP {
		// A bare datagram that starts inside a packet can look like RTP, but hardly two in a row.
		looksRTP := isRTP && packet.payloadType == payloadTypeMP2T && isWholePackets(packet.payload)
		isRTP, r.bare = looksRTP && !r.bare, !looksRTP
	}
	switch {
	case isRTP:
		r.stream = r.rtp.add(r.stream, packet)
	case r.url.scheme == schemeUDP || isWholePackets(datagram):
		r.stream = append(r.stream, datagram...)
	default:
		r.log.Warn("a datagram is not RTP, and is dropped; for a bare stream use udp://", "from", from)
	}
}

func (r *udpReader) Close() error { return r.conn.Close() }

// endOfSilence is the result of a Read that has waited for the URL's timeout.
func (l link) endOfSilence(u *streamURL) error {
	if l.Bytes.Load() == 0 {
		return fmt.Errorf("nothing arrived on %s in %v; check the sender, the address and any firewall", u, u.timeout)
	}
	l.log.Info("the input has been silent for its timeout, so it ends", "timeout", u.timeout)
	return io.EOF
}
