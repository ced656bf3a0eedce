package roundtrip

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"maps"
	"math/rand/v2"
	"slices"

	"github.com/keyladder/keyladder/internal/testkit/tstest"
	"github.com/keyladder/keyladder/ts"
)

const tickTicks = uint64(ts.PCRRate / 50) // an encoder works in ticks of 20 ms

// A kind of component: how a PMT declares it, and how its units start.
type kind struct {
	streamType  uint8
	descriptors string
	streamID    uint8 // 0 for sections
	head        string
	isMedia     bool
}

var (
	mediaKinds = []kind{
		{0x1B, "", 0xE0, "\x00\x00\x00\x01", true},
		{0x03, "", 0xC0, "\xFF\xFD", true},
		{0x06, "\x6A\x01\x00", 0xBD, "\x0B\x77", true},
		{0x06, "", 0xBD, "\x12\x34", true},
		{0x12, "", 0xFA, "\xC0", true},
		{0x05, "", 0xE0, "\x00\x00\x01", true}, // the type lies
	}
	otherKinds = []kind{
		{0x06, "\x56\x05eng\x09\x00", 0xBD, "\x10\x02\x2C", false},
		{0x06, "\x59\x00", 0xBD, "\x20\x00", false},
		{0x05, "", 0, "\x00\x74\xF0\x20", false},
	}
)

// hidesMedia reports whether only a PMT tells such video or audio from data.
func (k kind) hidesMedia() bool { return k == mediaKinds[3] }

// A part is one component of an encoder.
type part struct {
	kind
	pid        ts.PID
	service    uint16
	rate, size int // packets in a tick, and the most in a unit
	left       int // of the unit
}

func (c *part) component() ts.Component {
	return ts.Component{Type: c.streamType, PID: c.pid, Descriptors: []byte(c.descriptors)}
}

func (w *world) newPart(pid ts.PID, service uint16) *part {
	kinds := slices.Concat(mediaKinds, otherKinds)
	return &part{kind: kinds[w.IntN(len(kinds))], pid: pid, service: service, rate: 1 + w.IntN(3), size: 1 + w.IntN(12)}
}

// A fact is what the oracle knows of a packet of content, whose payload holds its serial number.
type fact struct {
	packet  ts.Packet
	isMedia bool
	service uint16
	blind   bool // it follows a switch, and nothing in the stream has shown that yet
}

// A world makes encoders, and remembers all that they send.
type world struct {
	*rand.Rand
	facts []fact
}

const serialMark = "SERIAL"

// factOf returns nil unless p shows the clear payload of a packet of content.
func (w *world) factOf(p ts.Packet) *fact {
	if string(p[150:156]) != serialMark {
		return nil
	}
	return &w.facts[binary.BigEndian.Uint32(p[156:])]
}

type encoder struct {
	*world
	layout
	told       []tstest.Service // what its tables say, if not the truth
	lastID     uint16
	counters   map[ts.PID]uint8
	clock      uint64
	tableTicks int
	nulls      int
	pmtsFirst  bool
}

// newEncoder draws a layout from so few PIDs that any two have several in common. Service 1 is always there.
func (w *world) newEncoder() *encoder {
	e := &encoder{world: w, counters: map[ts.PID]uint8{}, clock: w.Uint64N(ts.PCRCycle), tableTicks: 3 + w.IntN(20), nulls: w.IntN(3), pmtsFirst: w.IntN(4) == 0}
	pool := []ts.PID{0x1A01, 0x1A02, 0x1F7F}
	for pid := range ts.PID(15) {
		pool = append(pool, 0x100+pid)
	}
	w.Shuffle(len(pool), func(i, j int) { pool[i], pool[j] = pool[j], pool[i] })
	take := func() (pid ts.PID) {
		pid, pool = pool[0], pool[1:]
		e.counters[pid] = uint8(w.Uint32())
		return pid
	}
	for _, id := range []uint16{1, 2 + uint16(w.IntN(2)), 4}[:1+w.IntN(3)] {
		svc := tstest.Service{PID: take(), PMT: ts.PMT{ServiceID: id, Descriptors: padding(w.IntN(4) / 3 * (150 + w.IntN(60)))}}
		for i := range 1 + w.IntN(4) {
			p := &part{kind: mediaKinds[w.IntN(len(mediaKinds))], pid: take(), service: id, rate: 1 + w.IntN(3)}
			if i == 0 {
				p.kind, svc.PCRPID = mediaKinds[0], p.pid
			} else if w.IntN(2) == 0 {
				p.kind, p.rate = otherKinds[w.IntN(len(otherKinds))], 1
			}
			p.size = p.rate * (1 + w.IntN(12))
			e.parts = append(e.parts, p)
			svc.Components = append(svc.Components, p.component())
		}
		e.services = append(e.services, svc)
	}
	w.Shuffle(len(e.services), func(i, j int) { e.services[i], e.services[j] = e.services[j], e.services[i] })
	return e
}

// backup makes an encoder as an operator would set one up beside e: much the same layout, and
// perhaps the same clock.
func (e *encoder) backup() *encoder {
	b := *e
	b.counters, b.services, b.parts = maps.Clone(e.counters), slices.Clone(e.services), nil
	offsets := []uint64{0, tickTicks * e.Uint64N(15), ts.PCRCycle - tickTicks*e.Uint64N(100), ts.PCRRate * e.Uint64N(5), e.Uint64N(ts.PCRCycle)}
	b.clock += offsets[e.IntN(len(offsets))]
	moves := map[ts.PID]ts.PID{}
	for range e.IntN(3) {
		from, to := e.parts[e.IntN(len(e.parts))].pid, e.parts[e.IntN(len(e.parts))].pid
		if e.IntN(3) == 0 {
			to = 0x200 + ts.PID(e.IntN(0x100))
		}
		if moves[from] == 0 && moves[to] == 0 {
			moves[from], moves[to] = to, from
		}
	}
	move := func(pid *ts.PID) { *pid = cmp.Or(moves[*pid], *pid) }
	for _, c := range e.parts {
		b.parts = append(b.parts, new(*c))
		move(&b.parts[len(b.parts)-1].pid)
	}
	for i := range b.services {
		svc := &b.services[i]
		move(&svc.PCRPID)
		svc.Components = slices.Clone(svc.Components)
		for j := range svc.Components {
			move(&svc.Components[j].PID)
		}
	}
	for _, pid := range slices.Sorted(maps.Keys(b.counters)) {
		b.counters[pid] = uint8(e.Uint32())
	}
	return &b
}

func (e *encoder) packet(pid ts.PID, starts bool, field, payload []byte) ts.Packet {
	p := ts.Packet{ts.SyncByte, byte(pid >> 8), byte(pid), 0x10 | e.counters[pid]&0x0F}
	if e.counters[pid]++; starts {
		p[1] |= 0x40
	}
	if field != nil {
		p[3] |= 0x20
		p = append(append(p, byte(len(field))), field...)
	}
	return append(p, payload...)
}

func (e *encoder) table(pid ts.PID, section ts.Section) (packets []ts.Packet) {
	for p := range tstest.Packets(ts.AppendSections(nil, pid, section)) {
		packets = append(packets, e.packet(pid, p.UnitStart(), nil, p.Payload()))
	}
	return packets
}

func (e *encoder) content(c *part, withPCR bool) ts.Packet {
	var field, head []byte
	if withPCR {
		field = tstest.PCRField(e.clock)
	}
	if c.left == 0 {
		if c.left = (c.size + 1 + e.IntN(c.size)) / 2; c.streamID != 0 {
			t := e.clock % ts.PCRCycle / 300
			head = []byte{0, 0, 1, c.streamID, 0, 0, 0x80, 0x80, 5, 0x21 | byte(t>>30)<<1, byte(t >> 22), byte(t>>15)<<1 | 1, byte(t >> 7), byte(t)<<1 | 1}
		}
		head = append(head, c.head...)
	}
	c.left--
	p := e.packet(c.pid, head != nil, field, head)
	for len(p) < ts.PacketSize {
		p = binary.LittleEndian.AppendUint64(p, e.Uint64()*uint64(min(c.streamID, 1))) // sections are blank
	}
	p = p[:ts.PacketSize]
	copy(p[150:], binary.BigEndian.AppendUint32([]byte(serialMark), uint32(len(e.facts))))
	e.facts = append(e.facts, fact{packet: p, isMedia: c.isMedia, service: c.service})
	return p
}

// run sends for so many ticks. No table comes in the first quiet ones.
func (e *encoder) run(ticks, quiet int) (packets []ts.Packet) {
	told := e.told
	if told == nil {
		told = e.services
	}
	for tick := range ticks {
		if tick >= quiet && (tick-quiet)%e.tableTicks == 0 {
			var pmts []ts.Packet
			for _, svc := range told {
				pmts = append(pmts, e.table(svc.PID, svc.Section())...)
			}
			if pat := e.table(ts.PATPID, tstest.PAT(0, told...)); e.pmtsFirst {
				packets = slices.Concat(packets, pmts, pat)
			} else {
				packets = slices.Concat(packets, pat, pmts)
			}
		}
		for _, i := range e.Perm(len(e.parts)) {
			c := e.parts[i]
			isClock := slices.ContainsFunc(e.services, func(svc tstest.Service) bool { return svc.PCRPID == c.pid })
			for n := range c.rate {
				packets = append(packets, e.content(c, isClock && n == 0))
			}
		}
		for range e.nulls {
			packets = append(packets, e.packet(ts.NullPID, false, nil, bytes.Repeat([]byte{0xFF}, 184)))
		}
		e.clock += tickTicks
	}
	return packets
}
