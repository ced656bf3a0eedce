package stream

import "github.com/keyladder/keyladder/ts"

// A Sign is one piece of evidence for a break. A break gives a sign on most PIDs.
type Sign struct {
	PID     ts.PID
	Missing int  // packets, by the PID's continuity counter
	First   bool // of its break
	Exact   bool // the break is just here, and not anywhere since the PID's last packet

	cut bool // more than a loss of packets would explain
	// again says that what changed had held since the last break, so this is another.
	again bool
	// recounted says so of its counter, which is weaker: it may have matched by chance.
	recounted bool
	// inStep says that its counter has followed on since the last break. What else it
	// shows for the first time has most likely been so since then.
	inStep    bool
	debut     bool // a PID has begun with a PES packet, which is no break if a PMT has named it
	leapt     bool // its clock has gone far ahead
	unsteady  bool // or is off by more than a datagram would explain
	unknown   bool // its PID has had no packet before
	early     bool // and the stream is so young that this may be no news
	fillsHole bool // its counter has gone back to packets that were missing
	overrun   *overrun
	repeat    *repeat
	reach     int // packets by which it is put ahead of the one that gave it
	found     bool
}

// isNews reports whether a sign is more than what a slow PID has to say of an old break.
func (s Sign) isNews() bool { return s.unknown || s.Missing > 0 }

// showsSwitch reports whether a sign shows that another source begins just here.
func (s Sign) showsSwitch() bool { return s.cut && !s.inStep || s.unknown }

func (s *Sign) note(cut, again bool) { s.found, s.cut, s.again = true, s.cut || cut, s.again || again }
