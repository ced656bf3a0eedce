package scramble

import (
	"time"

	"github.com/keyladder/keyladder/internal/cipher/payload"
	"github.com/keyladder/keyladder/internal/stream"
	"github.com/keyladder/keyladder/ts"
)

// An action is what becomes of the packets of a PID.
type action uint8

const (
	undecided action = iota // wait for a PMT, or for a sign of what it carries
	scramble
	passForeign // chosen, but scrambled already
	pass
	drop
	null
	table
	serviceInfo // the SDT or the EIT
)

// A waitState is how far an undecided PID has come in its wait for a PMT.
type waitState uint8

const (
	fresh waitState = iota
	waiting
	overdue // it has waited in vain, and waits no more
)

type pidState struct {
	// The last packet that was scrambled.
	key        *payload.Key
	mark       ts.Scrambling
	continuity uint8
	late       bool // it was a duplicate that kept the old key
	doubled    bool // its next packets may leave in two variants

	// The plan.
	action    action
	listed    bool   // as a component
	listedBy  uint16 // one service that does
	bystander bool   // it is known not to be of a chosen service
	signalled bool   // the input has a CA_descriptor for it
	isClock   bool   // it is a PCR PID
	ours      bool   // it carries our ECMs or EMMs
	group     *group

	packets, missed uint64 // not yet in the tally

	// What is known of the PID.
	content   content
	revisable bool // the next unit start may overturn that
	declared  declaration
	marks     marking
	foreign   bool // its packets pass as another system has scrambled them
	midUnit   bool // its unit in progress is of video or audio, or is being scrambled
	withheld  bool // its unit in progress has been dropped for want of evidence
	underKey  bool // it has been scrambled since it last passed
	hasUnits  bool // it has started a PES packet or a section
	raw       bool // it has not for so long that it cannot be video or audio
	asked     bool // the user named it
	wasChosen bool
	wasOurs   bool
	handOver  bool // a descrambler may take it for what it was: ours, or a trail
	wait      waitState
	firstSeen time.Duration
	arrivals  uint64 // of packets that were scouted
	trail     stream.Trail

	// The eras in which it last had a packet, its plan was last known to hold, and it last waited in vain.
	shaken, era, gaveUp stream.Era
	scrambledIn         stream.Era // in which a plan last took over from one that scrambled it

	warnedDrop, warnedForeign, warnedCarrier bool
}

// A declaration is what a PMT says of a PID. When it changes, so may the content.
type declaration struct {
	streamType uint8
	content    content
}

func (pid *pidState) isScrambled() bool { return pid.action == scramble || pid.action == passForeign }

// learn takes in what a unit start shows, and plans anew if that is news.
func (s *stage) learn(start ts.Packet, pid *pidState) {
	shown := sniff(start, pid.declared.content)
	if shown == unknown || shown == opaque {
		return
	}
	if shown == privateMedia && pid.content == media && pid.listed && !s.Guide.Now.HeardPMT(pid.listedBy) {
		return // only a PMT could say that it is no audio, and the last is from before a break
	}
	tableIsBack := shown == sections && s.isTablePID(start.PID())
	news := shown != pid.content && (pid.revisable || tableIsBack || shown.overturns(pid.content))
	// Video may trail the PMT that gives its PID to something else.
	pid.revisable = pid.revisable && shown == media && judge(pid.declared.content, privateMedia) != media
	if news {
		pid.content = shown
		s.Plan()
	}
}

func (s *stage) isTablePID(number ts.PID) bool {
	return number <= ts.CATPID || s.Guide.Now.CarriesPMT(number)
}

// forget makes a PID that has fallen out of use unknown again.
func (pid *pidState) forget() {
	pid.arrivals = 0
	pid.group, pid.key, pid.declared, pid.revisable = nil, nil, declaration{}, true
	pid.bystander, pid.wait = false, fresh
}

// endTrail parts a PID that no PMT names from the keys that it had.
func (pid *pidState) endTrail() {
	pid.action, pid.trail, pid.group, pid.key, pid.wait = undecided, stream.Trail{}, nil, nil, fresh
	pid.handOver = true
}
