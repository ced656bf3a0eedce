package transport

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/keyladder/keyladder/internal/transport/await"
	"github.com/keyladder/keyladder/internal/transport/fec"
	"github.com/keyladder/keyladder/internal/transport/playout"
	"github.com/keyladder/keyladder/internal/transport/rtp"
	"github.com/keyladder/keyladder/internal/transport/socket"
)

// A udpFeed receives bare or RTP datagrams.
type udpFeed struct {
	link
	url     *streamURL
	ports   []port // the stream's, and then those of FEC
	deliver func(playout.Piece)
	rtp     *rtp.Receiver
	fec     *fec.Decoder // nil without FEC
	bare    bool         // the last datagram did not look like RTP

	now   time.Time // of the present collect
	bytes int       // that it has taken
}

type port struct {
	*socket.Receiver
	local  netip.AddrPort
	handle func(socket.Datagram)
}

func openUDPFeed(l link, u *streamURL, waiter *await.Waiter, deliver func(playout.Piece), expect func(time.Duration)) (*udpFeed, error) {
	f := &udpFeed{link: l, url: u, deliver: deliver, rtp: rtp.NewReceiver(l.log, deliver)}
	err := f.listen(u, waiter, f.handleMedia)
	if u.fec && err == nil {
		f.fec = fec.NewDecoder(f.rtp, fecReport{l, expect})
		err = errors.Join(f.listen(u.above(fec.ColumnPort), waiter, f.handleParity), f.listen(u.above(fec.RowPort), waiter, f.handleParity))
	}
	if err != nil {
		f.Close()
		return nil, err
	}
	return f, nil
}

func (f *udpFeed) listen(u *streamURL, waiter *await.Waiter, handle func(socket.Datagram)) error {
	conn, err := u.receivingSocket()
	if err != nil {
		return err
	}
	local := conn.LocalAddr().(*net.UDPAddr).AddrPort()
	receiver, err := socket.NewReceiver(conn, u.bufferSize, waiter)
	if err == nil {
		f.ports = append(f.ports, port{receiver, local, handle})
	}
	return err
}

func (f *udpFeed) collect(now time.Time) (haul, error) {
	f.now, f.bytes = now, 0
	left := false
	for _, p := range f.ports {
		more, err := p.Drain(p.handle)
		if err != nil {
			return haul{}, fmt.Errorf("cannot read %s: %w", f.url, cause(err))
		}
		left = left || more
	}
	if f.fec != nil {
		f.fec.Mend(now)
	}
	f.rtp.Expire(now)
	return haul{f.bytes, left}, nil
}

func (f *udpFeed) isWanted(from netip.Addr) bool {
	return !slices.Contains(f.url.blocked, from) && (len(f.url.sources) == 0 || slices.Contains(f.url.sources, from))
}

func (f *udpFeed) handleMedia(d socket.Datagram) {
	if d.Dropped > 0 {
		f.log.Warn("datagrams came faster than they were read, and were lost; raise the sysctl net.core.rmem_max, or check that the output keeps up", "datagrams", d.Dropped)
	}
	if !f.isWanted(d.From) || len(d.Data) == 0 {
		return
	}
	f.bytes += len(d.Data)
	packet, isRTP := rtp.Parse(d.Data)
	if f.url.scheme == schemeUDP {
		// A bare datagram that starts inside a packet can look like RTP, but hardly two in a row.
		looksRTP := isRTP && packet.PayloadType == rtp.PayloadTypeMP2T && rtp.IsWholePackets(packet.Payload)
		isRTP, f.bare = looksRTP && !f.bare, !looksRTP
	}
	switch {
	case isRTP: // it counts its own gaps
		f.rtp.Add(packet, f.now)
	case f.url.scheme == schemeUDP || rtp.IsWholePackets(d.Data):
		f.deliver(playout.Piece{Data: d.Data, Arrived: f.now, Event: playout.Event{Missed: d.Dropped}})
	default:
		f.log.Warn("a datagram is not RTP, and is dropped; for a bare stream use udp://", "from", d.From)
	}
}

func (f *udpFeed) handleParity(d socket.Datagram) {
	if f.isWanted(d.From) {
		f.fec.Add(d.Data, f.now)
	}
}

func (f *udpFeed) deadline(now time.Time) time.Time {
	if f.fec != nil {
		return playout.Earlier(f.rtp.Deadline(), f.fec.Deadline(now))
	}
	return f.rtp.Deadline()
}

func (f *udpFeed) flush(now time.Time) {
	if f.fec != nil {
		f.fec.Flush(now)
	}
	f.rtp.Flush()
}

func (f *udpFeed) capacity() int { return f.ports[0].Capacity() }

func (f *udpFeed) hold() time.Duration { return f.rtp.Hold() }

// wouldHear reports whether what is sent to an address surely comes back to f.
// A group may be a different stream on another interface or from another source.
func (f *udpFeed) wouldHear(to netip.AddrPort) bool {
	address := f.ports[0].local.Addr().Unmap()
	isOurPort := slices.ContainsFunc(f.ports, func(p port) bool { return p.local.Port() == to.Port() })
	if !isOurPort || len(f.url.sources)+len(f.url.blocked) > 0 {
		return false
	}
	if address.IsMulticast() && (f.url.localAddr.IsValid() || f.url.interfaceName != "") {
		return false
	}
	return address == to.Addr() || address.IsUnspecified() && to.Addr().IsLoopback()
}

func (f *udpFeed) Close() (err error) {
	for _, p := range f.ports {
		err = errors.Join(err, p.Close())
	}
	return err
}

// fecReport counts what a decoder does.
type fecReport struct {
	link
	expect func(time.Duration)
}

func (r fecReport) Mended() {
	r.Counters.Mended.Add(1)
	r.path.Lost.Add(1)
}

func (r fecReport) Malformed() {
	r.Counters.Malformed.Add(1)
	r.log.Warn("a FEC datagram is malformed, and is ignored")
}

func (r fecReport) Absent() {
	r.log.Warn("no FEC is arriving; check that the sender adds it, and that the ports 2 and 4 above the stream's are open")
}

func (r fecReport) Expect(lateness time.Duration) { r.expect(lateness) }
