package stream

import (
	"bytes"
	"slices"

	"github.com/keyladder/keyladder/ts"
)

// A Rank orders the packets that wait in an Outbox.
type Rank int

// Tables go first.
const (
	TableRank Rank = iota
	ECMRank
	EMMRank
	ranks
)

// maxQueued bounds each rank's queue; past it packets are inserted at once.
const maxQueued = 8192

// insertedBit is transport_priority. It marks the packets that took no other's
// place, so that the descrambler knows to leave no null packet in theirs.
const insertedBit = 0x20

var nullPacket = append(ts.Packet{ts.SyncByte, 0x1F, 0xFF, 0x10}, bytes.Repeat([]byte{0xFF}, ts.PacketSize-4)...)

// An Outbox puts a stage's own packets into the stream: in the place of null
// packets if those come in time, and between other packets if not. It numbers
// their continuity counters. The zero value is ready for use.
type Outbox struct {
	// undoing is set in a descrambler, where a packet marked as inserted leaves no place to fill.
	undoing bool

	padding
	grown      bool // a constant bitrate has, and that is yet to be reported
	queues     [ranks]queue
	waiting    [ts.NullPID + 1]uint16
	continuity [ts.NullPID + 1]uint8 // of the last packet out
}

// Queue adds copies of whole packets, moved to pid.
func (o *Outbox) Queue(rank Rank, pid ts.PID, packets []byte, out *Output) {
	q := &o.queues[rank]
	for ; len(packets) >= ts.PacketSize; packets = packets[ts.PacketSize:] {
		if len(q.items()) == maxQueued {
			out.Append(o.number(q.pop()))[1] |= insertedBit
		}
		item := queued{[ts.PacketSize]byte(packets), o.now}
		ts.Packet(item.bytes[:]).SetPID(pid)
		item.bytes[1] &^= insertedBit
		q.push(item)
		o.waiting[pid]++
	}
}

// Waiting reports whether packets of pid have yet to go out.
func (o *Outbox) Waiting(pid ts.PID) bool { return o.waiting[pid] > 0 }

// Discard forgets the packets of pid that have yet to go out.
func (o *Outbox) Discard(pid ts.PID) {
	for rank := range o.queues {
		q := &o.queues[rank]
		q.all = q.all[:q.first+len(slices.DeleteFunc(q.items(), func(item queued) bool { return item.pid() == pid }))]
	}
	o.waiting[pid] = 0
}

// SetContinuity makes the next packet of pid follow one that counted last.
func (o *Outbox) SetContinuity(pid ts.PID, last uint8) { o.continuity[pid] = last }

// number gives its continuity counter to a packet that is about to go out.
func (o *Outbox) number(p ts.Packet) ts.Packet {
	pid := p.PID()
	o.waiting[pid]--
	if p.HasPayload() {
		o.continuity[pid]++
	}
	p.SetContinuity(o.continuity[pid])
	return p
}

func (o *Outbox) sendInPlaceOf(p ts.Packet, out *Output) bool {
	for rank := range o.queues {
		if q := &o.queues[rank]; len(q.items()) > 0 {
			o.sent++
			out.Substitute(p, o.number(q.pop()))
			return true
		}
	}
	return false
}

// Null lets out a waiting packet in the place of the null packet p, or else p.
func (o *Outbox) Null(p ts.Packet, out *Output) {
	o.sawNull()
	if o.nulls++; p.Damaged() {
		copy(p, nullPacket) // it may be any packet with a damaged PID
	}
	if !o.sendInPlaceOf(p, out) {
		out.Append(p)
	}
}

// Vacate fills the place of p, which is left out, if the stream's bitrate depends on it.
func (o *Outbox) Vacate(p ts.Packet, out *Output) {
	if o.undoing && p[1]&insertedBit != 0 {
		return
	}
	if !o.sendInPlaceOf(p, out) && o.padded() {
		out.Substitute(p, nullPacket)
	}
}

// Restore leaves out p, an ECM or EMM, and puts back the null packet whose place it took.
func (o *Outbox) Restore(p ts.Packet, out *Output) {
	if p[1]&insertedBit == 0 {
		copy(p, nullPacket)
		o.Null(p, out)
	}
}

// Replace lets out the next waiting table packet of p's PID in the place of p.
func (o *Outbox) Replace(p ts.Packet, out *Output) {
	q := &o.queues[TableRank]
	i := slices.IndexFunc(q.items(), func(item queued) bool { return item.pid() == p.PID() })
	if i < 0 {
		o.Vacate(p, out)
		return
	}
	items := q.items()
	chosen := items[i]
	copy(items[1:], items[:i])
	items[0] = chosen
	out.Substitute(p, o.number(q.pop()))
}

// KeepAdaptationField lets out p without its payload, for the sake of its PCR.
func (o *Outbox) KeepAdaptationField(p ts.Packet, out *Output) {
	kept := out.Append(nullPacket)
	kept.SetPID(p.PID())
	kept[3], kept[4] = 0x20|o.continuity[p.PID()]&0x0F, ts.PacketSize-5
	copy(kept[5:], p.AdaptationField())
}

// HandOver announces that p's PID has another use from here on, and that its counter jumps to p's.
func (o *Outbox) HandOver(p ts.Packet, out *Output) { appendNotice(out, p.PID(), ContinuityBefore(p)) }

// Notify tells a descrambler that tables or keys change just here, and not at a
// break that it has seen a little earlier. The notice is a packet of the CAT that has
// only the discontinuity flag, which other receivers pass over.
func (o *Outbox) Notify(out *Output) { appendNotice(out, ts.CATPID, o.continuity[ts.CATPID]) }

func appendNotice(out *Output, pid ts.PID, continuity uint8) {
	notice := out.Append(nullPacket)
	notice.SetPID(pid)
	notice[1] |= insertedBit
	notice[3], notice[4], notice[5] = 0x20|continuity&0x0F, ts.PacketSize-5, 0x80
}

// IsHandOver reports whether a scrambler made p with HandOver or Notify.
func IsHandOver(p ts.Packet) bool {
	return p[1]&insertedBit != 0 && !p.HasPayload() && p.Discontinuity()
}

func isNotice(p ts.Packet) bool { return p.PID() == ts.CATPID && IsHandOver(p) }

// ContinuityBefore returns the continuity counter of the packet that p follows.
func ContinuityBefore(p ts.Packet) uint8 {
	if p.HasPayload() {
		return p.Continuity() - 1
	}
	return p.Continuity()
}

// InsertOverdue inserts the waiting packets for which no null packet has come in
// time. It reports whether that has spoilt the constant bitrate of a padded stream.
func (o *Outbox) InsertOverdue(out *Output) (spoilt bool) {
	patience := o.patience()
	for rank := range ranks {
		if items := o.queues[rank].items(); len(items) > 0 && o.now-items[0].at >= patience {
			o.inserted += len(items)
			o.Insert(rank, out)
			o.grown = o.grown || o.uneven == 0
		}
	}
	if spoilt = o.grown && o.hadNull; spoilt {
		o.grown = false
	}
	return spoilt
}

// Insert inserts the waiting packets of one rank now.
func (o *Outbox) Insert(rank Rank, out *Output) {
	for q := &o.queues[rank]; len(q.items()) > 0; {
		out.Append(o.number(q.pop()))[1] |= insertedBit
	}
}
