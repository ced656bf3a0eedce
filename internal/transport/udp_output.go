package transport

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/keyladder/keyladder/internal/message/fault"
	"github.com/keyladder/keyladder/internal/transport/fec"
	"github.com/keyladder/keyladder/internal/transport/rtp"
	"github.com/keyladder/keyladder/internal/transport/socket"
)

// A udpSender sends bare or RTP datagrams.
type udpSender struct {
	link
	url    *streamURL
	socket *socket.Sender
	fec    *fec.Encoder // nil without FEC
}

func openUDPSender(l link, u *streamURL, in *Input) (*udpSender, error) {
	to, err := u.resolve()
	if err != nil {
		return nil, err
	}
	s := &udpSender{link: l, url: u}
	ports := []uint16{u.port}
	if u.fec {
		s.fec, ports = fec.NewEncoder(u.matrix), append(ports, u.port+fec.ColumnPort, u.port+fec.RowPort)
	}
	if slices.ContainsFunc(ports, func(port uint16) bool { return in.wouldHear(netip.AddrPortFrom(to.Addr(), port)) }) {
		return nil, fault.Invalidf("the output %s would feed the input; give it another port or group", u)
	}
	conn, err := u.sendingSocket(to.Addr())
	if err != nil {
		return nil, err
	}
	s.socket, err = socket.NewSender(conn, to.Addr(), u.offload)
	return s, err
}

func (in *Input) wouldHear(to netip.AddrPort) bool {
	reader, ok := in.source.(*networkReader)
	return ok && slices.ContainsFunc(reader.feeds, func(f feed) bool {
		udp, ok := f.(*udpFeed)
		return ok && udp.wouldHear(to)
	})
}

// send fails only if the one path has never worked. A link that goes down is waited for.
func (s *udpSender) send(datagrams [][]byte) (int, error) {
	sent, err := s.socket.Send(datagrams, s.url.port)
	if s.fec != nil {
		for _, datagram := range datagrams {
			packet, _ := rtp.Parse(datagram) // it is our own
			s.fec.Add(packet)
		}
		s.sendParities()
	}
	if err == nil {
		return sent, nil
	}
	if sent == 0 && s.path.Bytes.Load() == 0 && !s.redundant {
		return 0, fmt.Errorf("cannot send to %s: %w; check the route, or choose the network with ?localaddr=IP", s.url, cause(err))
	}
	s.log.Warn("datagrams could not be sent, and are lost", "error", cause(err))
	return sent, nil
}

func (s *udpSender) sendParities() {
	s.sendParity(s.fec.Rows.Take(), fec.RowPort)
	s.sendParity(s.fec.Columns.Take(), fec.ColumnPort)
}

func (s *udpSender) sendParity(datagrams [][]byte, above uint16) {
	if len(datagrams) == 0 {
		return
	}
	if _, err := s.socket.Send(datagrams, s.url.port+above); err != nil {
		s.log.Warn("FEC datagrams could not be sent", "error", cause(err))
	}
}

func (s *udpSender) Close() error {
	if s.fec != nil {
		s.fec.Finish()
		s.sendParities()
	}
	return s.socket.Close()
}
