package stream

import (
	"encoding/binary"

	"github.com/keyladder/keyladder/internal/format/length"
	"github.com/keyladder/keyladder/internal/stream/psi"
	"github.com/keyladder/keyladder/ts"
)

const stuffing = 0xFF

// A Remainder is what the PES packet or section in progress on a PID still lacks,
// by its own header. The zero value knows nothing.
type Remainder struct {
	bytes int
	known bool
}

// Follow takes the PID's next clear payload, and reports whether it goes on with a unit that has ended.
func (r *Remainder) Follow(p ts.Packet) (overruns bool) {
	payload := p.Payload()
	if p.UnitStart() {
		*r = remainderOf(p)
		return false
	}
	overruns = r.known && r.bytes <= 0 && !isStuffing(payload)
	r.bytes = max(r.bytes-len(payload), 0)
	return overruns
}

// endsBy reports whether the unit ends where start, the PID's next packet, begins another.
func (r *Remainder) endsBy(start ts.Packet) bool {
	return r.known && r.bytes <= int(start.Payload()[0])
}

func isStuffing(payload []byte) bool {
	return len(payload) == 0 || payload[0] == stuffing && payload[len(payload)-1] == stuffing
}

func remainderOf(start ts.Packet) Remainder {
	const pesHeader = 6
	b := start.Payload()
	if len(b) < pesHeader {
		return Remainder{}
	}
	if _, isPES := start.StreamID(); isPES {
		size := int(binary.BigEndian.Uint16(b[4:]))
		return Remainder{pesHeader + size - len(b), size > 0}
	}
	end := 1 + int(b[0])
	for end < len(b) && b[end] != stuffing {
		if end+length.SectionHeader > len(b) {
			return Remainder{}
		}
		end += length.SectionHeader + length.Of(b[end+1:])
	}
	return Remainder{end - len(b), true}
}

// An overrun is a unit that has run on past its end. It counts as a cut, unless
// the PID's next unit follows on as usual: then the encoder was only careless.
type overrun struct{ explained bool }

// steadyUnits must end as foreseen before one that does not is a sign.
const steadyUnits = 8

// A unitWatch notices when a PID runs on past the end of a unit. That shows a break
// at once where the continuity counter has matched by chance, or has been restamped.
// A unit that states no length is expected to be as long as the one before.
type unitWatch struct {
	stated         Remainder
	habit, packets uint32 // of the last unit, and of this one so far; 0 if its start was not seen
	foreseen       uint8  // units in a row
	irregular      bool   // its units do not end as foreseen, so it gives no more signs
	overran        bool   // some unit has, so that no PMT is trusted at once
}

func (u *unitWatch) overruns(p ts.Packet) bool {
	if p.UnitStart() {
		u.start(p)
		return false
	}
	if u.packets == 0 {
		return false
	}
	u.packets++
	pastHabit := !u.stated.known && u.habit > 0 && u.packets > u.habit
	if !u.stated.Follow(p) && !pastHabit {
		return false
	}
	trusted := u.foreseen == steadyUnits && !u.irregular
	// A stated length that was right until now has been cut by a break, and is still worth asking.
	u.irregular, u.overran = !trusted || pastHabit, true
	u.restart()
	return trusted
}

func (u *unitWatch) restart() { *u = unitWatch{irregular: u.irregular, overran: u.overran} }

func (u *unitWatch) start(p ts.Packet) {
	switch {
	case u.packets == 0:
	case u.stated.endsBy(p), !u.stated.known && u.packets == u.habit:
		u.foreseen = min(u.foreseen+1, steadyUnits)
	default:
		// One short unit is as good a proof as a long one that the PID has no habit.
		u.foreseen, u.irregular = 0, u.irregular || !u.stated.known && u.habit > 0
	}
	if psi.StartsPMT(p) && !u.overran {
		u.foreseen = steadyUnits // no receiver would take a PMT that lied about its length
	}
	u.stated.Follow(p)
	u.habit, u.packets = u.packets, 1
}
