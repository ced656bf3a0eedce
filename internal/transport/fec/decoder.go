package fec

import (
	"slices"
	"time"

	"github.com/keyladder/keyladder/internal/transport/rtp"
	"github.com/keyladder/keyladder/ts"
)

const (
	// Until a column shows the matrix, it is taken to be the largest of the standard.
	firstReach = 2 * maxCells
	// reachMargin allows for parities that are overtaken on their way.
	reachMargin = 2 * maxSide
	// A datagram that nothing has followed is taken for lost, not late, after this time.
	lastWait = 100 * time.Millisecond
	// A parity that is ahead of the stream for so long belongs to another sender.
	maxEarly = time.Second
	// A repair that would take longer than this has had a pause of the stream in it.
	maxLag     = time.Second
	maxPending = 4096

	longPacketSize = 204
)

// A Report is what a Decoder tells as it works.
type Report interface {
	Mended()
	Malformed()
	// Absent tells that the stream flows without parities.
	Absent()
	// Expect gives how long after its arrival a datagram's neighbours can be mended.
	Expect(time.Duration)
}

// A Decoder rebuilds the lost datagrams of one stream. It goes by each parity's own
// header, so it takes any matrix of up to 400 cells, with or without rows.
type Decoder struct {
	stream  *rtp.Mending
	report  Report
	pending []*pending
	spare   []*pending
	heard   int64 // the stream's position when a parity last came
	reach   int
}

type pending struct {
	parity
	first   int64
	arrived time.Time
}

func (p *pending) position(i int) int64 { return p.first + int64(i*p.step) }

// NewDecoder returns a Decoder that mends the stream of an unused receiver.
func NewDecoder(receiver *rtp.Receiver, report Report) *Decoder {
	return &Decoder{stream: receiver.Mending(), report: report, reach: firstReach + reachMargin}
}

// Add takes a datagram from the port of the columns or of the rows.
func (d *Decoder) Add(datagram []byte, now time.Time) {
	parsed, ok := parseParity(datagram)
	if !ok {
		d.report.Malformed()
		return
	}
	first, begun := d.stream.Position(parsed.base)
	if !begun || len(d.pending) == maxPending {
		return
	}
	p := d.take()
	parsed.payload = append(p.payload[:0], parsed.payload...)
	*p = pending{parsed, first, now}
	d.pending = append(d.pending, p)

	d.heard, _ = d.stream.Newest()
	if _, arrived, ok := d.stream.Payload(first); ok {
		d.learn(p, now.Sub(arrived))
	}
}

func (d *Decoder) take() *pending {
	if len(d.spare) == 0 {
		return &pending{}
	}
	p := d.spare[len(d.spare)-1]
	d.spare = d.spare[:len(d.spare)-1]
	return p
}

func (d *Decoder) learn(p *pending, lag time.Duration) {
	if !p.isRow {
		d.reach = 2*p.step*p.count + reachMargin // a column comes during the next matrix
	}
	if lag < maxLag {
		d.report.Expect(lag + lag/4)
	}
}

// Mend rebuilds what it can. It is called after every arrival and at its deadline.
func (d *Decoder) Mend(now time.Time) {
	newest, heard := d.stream.Newest()
	stopped := now.Sub(heard) >= lastWait
	for again := true; again; {
		again = false
		d.pending = slices.DeleteFunc(d.pending, func(p *pending) bool {
			if p.position(p.count-1) > newest && !stopped {
				return d.retire(p, now.Sub(p.arrived) > maxEarly)
			}
			mended, spent := d.apply(p, newest, now)
			again = again || mended
			return d.retire(p, spent)
		})
	}
	switch isAbsent := newest-max(d.heard, d.stream.First()) > rtp.MaxReach; {
	case !isAbsent:
		d.stream.Reach = d.reach
	case d.stream.Reach > 0:
		d.stream.Reach = 0 // no gap is held for parities that do not come
		d.report.Absent()
	}
}

func (d *Decoder) retire(p *pending, spent bool) bool {
	if spent {
		d.spare = append(d.spare, p)
	}
	return spent
}

// apply rebuilds the one datagram that a parity's set lacks, if it lacks just one.
func (d *Decoder) apply(p *pending, newest int64, now time.Time) (mended, spent bool) {
	missing, lost := 0, int64(0)
	for i := range p.count {
		position := p.position(i)
		if _, _, ok := d.stream.Payload(position); ok {
			continue
		}
		if !d.stream.Wants(position) {
			return false, true
		}
		missing, lost = missing+1, position
	}
	if lost > newest+maxSide { // no burst that can be mended is so long
		return false, now.Sub(p.arrived) > maxEarly
	}
	if missing != 1 {
		return false, missing == 0
	}
	payload, ok := d.rebuild(p)
	if !ok {
		d.report.Malformed()
		return false, true
	}
	d.stream.Restore(lost, payload, now)
	d.report.Mended()
	return true, true
}

// rebuild fails if what comes out is not transport packets, padded with zeros.
func (d *Decoder) rebuild(p *pending) ([]byte, bool) {
	size := len(p.payload)
	for i := range p.count {
		if payload, _, ok := d.stream.Payload(p.position(i)); ok {
			p.add(rtp.Packet{Payload: payload})
		}
	}
	if len(p.payload) != size || int(p.length) > size {
		return nil, false
	}
	payload, padding := p.payload[:p.length], p.payload[p.length:]
	isPadded := !slices.ContainsFunc(padding, func(b byte) bool { return b != 0 })
	return payload, isPadded && (hasSyncBytes(payload, ts.PacketSize) || hasSyncBytes(payload, longPacketSize))
}

func hasSyncBytes(payload []byte, packetSize int) bool {
	for packet := range slices.Chunk(payload, packetSize) {
		if len(packet) != packetSize || packet[0] != ts.SyncByte {
			return false
		}
	}
	return len(payload) > 0
}

// Deadline returns when Mend may do more though nothing arrives, or zero.
func (d *Decoder) Deadline(now time.Time) time.Time {
	_, heard := d.stream.Newest()
	if due := heard.Add(lastWait); len(d.pending) > 0 && due.After(now) {
		return due
	}
	return time.Time{}
}

// Flush rebuilds what it can at the end of the stream.
func (d *Decoder) Flush(now time.Time) { d.Mend(now.Add(lastWait)) }
