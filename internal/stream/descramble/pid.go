package descramble

import (
	"slices"

	"github.com/keyladder/keyladder/internal/stream"
	"github.com/keyladder/keyladder/internal/stream/doubling"
	"github.com/keyladder/keyladder/klad"
	"github.com/keyladder/keyladder/ts"
)

// A role is what a PID is for.
type role uint8

const (
	component role = iota // or anything unknown
	null
	table
	serviceInfo // the SDT or the EIT
	caMessages
	doubled // a copy or the keys of a service that is sent in variants
)

type pidState struct {
	// The choice of key for the last packet, which holds while epoch and mark do.
	epoch      uint64
	slot       klad.Slot
	period     uint32
	mark       ts.Scrambling
	continuity uint8
	outOfStep  bool // its continuity counter has jumped since its parity last changed in step
	fixed      fixedState

	// Of the last key that it had from an ECM.
	source      *source
	sourceChain uint64
	entered     position // when it came to that period
	skipped     bool     // and not from the one before

	chain uint64 // the sequence of keys that it was of; 0 if it was not descrambled

	packets  uint64 // descrambled
	settled  uint64 // of them, those that are in the tally
	provenAt uint64 // and those that are known to have had the right key
	missed   uint64 // not yet in the tally

	// After a break.
	era, gaveUp stream.Era // in which its keys were last known to hold, and it last waited in vain
	keyedIn     stream.Era // of its last scrambled packet
	testifiedIn stream.Era // in which its own start last opened, or was awaited in vain
	standing    standing   // at its last scrambled packet
	inBadUnit   bool       // whose start did not open
	testimony   testimony
	trial       trial
	weighed     *source // the first that it had then
	challenged  bool    // its keys have turned out to be others

	probed, showedPES bool
	mayHaveChanged    bool // what it carries, since its last unit start

	// The plan.
	role       role
	wanted     bool
	anyContent bool      // it need not be PES, so a missing start code proves nothing
	service    *service  // one that lists it, a wanted one if possible
	cas        []ts.CA   // those that protect it
	sources    []*source // those of them that the client has a card for
	ecms       *source   // if it carries ECMs that we need
	emms       *ts.Assembler
	merger     *doubling.Merger // if it is doubled
	sections   sectionTrack
	remove     bool // it carries ECMs or EMMs that the output does not need

	arrivals      uint64 // of packets that were not skimmed
	waiting       bool   // it has held up the stream
	overdue       bool   // it has waited in vain, and waits no more
	leftScrambled bool   // its last scrambled packet stayed so
	joinedLate    bool   // packets from before its first key have been dropped
	isClear       bool   // its last payload came clear
	clearPES      bool   // its last unit was a clear PES packet
	trail         stream.Trail
	failure       *failure
}

// endTrail parts a PID that no PMT names from its keys. Its next ones cast no doubt on those.
func (pid *pidState) endTrail() {
	pid.sources, pid.trail, pid.provenAt = nil, stream.Trail{}, pid.packets
}

func (pid *pidState) firstSource() *source {
	if len(pid.sources) == 0 {
		return nil
	}
	return pid.sources[0]
}

// hasHope reports whether waiting might bring a key for the PID.
func (pid *pidState) hasHope() bool {
	switch {
	case pid.service != nil && !pid.wanted, pid.fixed.verdict == misfits:
		return false
	case pid.fixed.key != nil:
		return true
	}
	return len(pid.sources) > 0 || pid.service == nil
}

// hasKeys reports whether the PID has keys that a break can put in doubt.
func (pid *pidState) hasKeys() bool {
	if !pid.wanted {
		return false
	}
	if pid.fixed.key != nil {
		return pid.fixed.verdict != untried || pid.chain != 0
	}
	return slices.ContainsFunc(pid.sources, func(src *source) bool { return src.latest.open })
}

// A sectionTrack tells the sections of a PID from anything else that comes on it.
type sectionTrack struct {
	remainder  stream.Remainder
	checksum   uint32 // of the last payload, which a duplicate repeats
	continuity uint8
	started    bool
	startedIn  stream.Era
	stray      bool // the last payload is of no section whose start has come
}

func (t *sectionTrack) follow(p ts.Packet) {
	if len(p.Payload()) == 0 || p.Damaged() || p.Scrambling() != ts.Clear {
		return
	}
	step, checksum := (p.Continuity()-t.continuity)&0x0F, stream.Checksum(p.Payload())
	duplicate := step == 0 && checksum == t.checksum
	switch t.continuity, t.checksum = p.Continuity(), checksum; {
	case p.UnitStart():
		_, t.stray = p.StreamID()
		t.remainder.Follow(p)
		t.started = true
	case t.started && !duplicate:
		t.stray = t.remainder.Follow(p) || t.stray || step > 1
	}
}
