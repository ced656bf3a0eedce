package transport

import (
	"fmt"
	"net"
	"net/netip"

	"github.com/keyladder/keyladder/internal/cli"
)

// A udpSender sends bare or RTP datagrams.
type udpSender struct {
	link
	url   *streamURL
	conn  *net.UDPConn
	batch *batchWriter
	rtp   *rtpWrapper // nil for udp://
}

func openUDPSender(l link, u *streamURL, in *Input) (*udpSender, error) {
	to, err := u.resolve()
	if err != nil {
		return nil, err
	}
	if reader, ok := in.source.(*udpReader); ok && reader.wouldHear(to) {
		return nil, cli.Usagef("the output %s would feed the input; give it another port or group", u)
	}
	conn, err := u.sendingSocket(to.Addr())
	if err != nil {
		return nil, err
	}
	s := &udpSender{link: l, url: u, conn: conn}
	if s.batch, err = newBatchWriter(conn, to); err != nil {
		conn.Close()
		return nil, err
	}
	if u.scheme == schemeRTP {
		s.rtp = newRTPWrapper()
	}
	return s, nil
}

// wouldHear reports whether what is sent to an address surely comes back to r.
// A group may be a different stream on another interface or from another source.
func (r *udpReader) wouldHear(to netip.AddrPort) bool {
	local := r.conn.LocalAddr().(*net.UDPAddr).AddrPort()
	address := local.Addr().Unmap()
	if local.Port() != to.Port() || len(r.url.sources)+len(r.url.blocked) > 0 {
		return false
	}
	if address.IsMulticast() && (r.url.localAddr.IsValid() || r.url.interfaceName != "") {
		return false
	}
	return address == to.Addr() || address.IsUnspecified() && to.Addr().IsLoopback()
}

// send fails only if the network has never worked. A link that goes down is waited for.
func (s *udpSender) send(datagrams [][]byte) error {
	header := 0
	if s.rtp != nil {
		datagrams, header = s.rtp.wrap(datagrams), rtpHeaderSize
	}
	sent, err := s.batch.send(datagrams)
	s.Bytes.Add(totalSize(datagrams[:sent]) - uint64(sent*header))
	if err == nil {
		return nil
	}
	if s.Bytes.Load() == 0 {
		return fmt.Errorf("cannot send to %s: %w; check the route, or choose the network with ?localaddr=IP", s.url, cause(err))
	}
	s.Lost.Add(uint64(len(datagrams) - sent))
	s.log.Warn("datagrams could not be sent, and are lost", "error", cause(err))
	return nil
}

func (s *udpSender) Close() error { return s.conn.Close() }
