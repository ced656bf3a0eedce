package scramble

import (
	"time"

	"github.com/keyladder/keyladder/internal/cipher/payload"
	"github.com/keyladder/keyladder/internal/stream/psi"
	"github.com/keyladder/keyladder/ts"
)

// firstFreePID follows those that MPEG and DVB reserve.
const firstFreePID ts.PID = 0x0020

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

type pidState struct {
	// The plan.
	action  action
	listed  bool // as a component
	isClock bool // as a PCR PID
	ours    bool // it carries our ECMs or EMMs
	group   *group

	// The last packet that was scrambled.
	key        *payload.Key
	mark       ts.Scrambling
	continuity uint8
	late       bool // it was a duplicate that kept the old key

	packets, missed uint64 // not yet in the tally

	// What is known of the PID.
	content   content
	declared  declaration
	firstSeen time.Duration
	hasUnits  bool   // it has started a PES packet or a section
	raw       bool   // it has not for so long that it cannot be video or audio
	inPES     bool   // a PES packet has started where only tables belong
	asked     bool   // the user named it
	arrivals  uint64 // of packets that were scouted
	foreign   bool   // it arrives scrambled
	waiting   bool   // it has held up the stream
	overdue   bool   // it has waited in vain, and waits no more
	wasChosen bool
	handOver  bool // it was ours until the input began to use it

	warnedDrop, warnedForeign bool
}

// A declaration is what a PMT says of a PID. When it changes, so may the content.
type declaration struct {
	streamType uint8
	content    content
}

func (pid *pidState) waits(p ts.Packet) bool {
	return pid.action == undecided && !p.Damaged() && !isOpaque(p)
}

// A service is the plan for one entry of the PAT.
type service struct {
	*psi.Service
	chosen     bool     // as a whole
	components []ts.PID // those that are chosen, for it or for another service
	group      *group
	begun      bool       // components of its next PMT have left under its group's key
	signalled  ts.Section // its PMT as edited
	resend     resend
	tooLong    bool // the PMT has no room for our descriptors
}

func (s *stage) Plan() {
	s.replan()
	s.resendTables()
}

// replan works out the action for every PID afresh from the tables.
func (s *stage) replan() {
	listings := s.Listings()
	all := s.Selection.Empty() && len(s.cfg.PIDs) == 0

	var actions [ts.NullPID + 1]action
	var listed, clocks psi.PIDSet
	strict := all // whether a PID that no PMT names might belong to a chosen service
	s.services = nil
	for _, listing := range listings {
		svc := &service{Service: listing, chosen: all || s.Selection.Names(listing.ID)}
		s.services = append(s.services, svc)
		if !svc.chosen && s.Selection.MayName(s.Guide.Ahead(), svc.ID) || svc.chosen && svc.Section == nil {
			strict = true
			continue
		}
		clocks[svc.PMT.PCRPID] = true
		for _, c := range svc.PMT.Components {
			if pid, now := &s.pids[c.PID], (declaration{c.Type, declared(c)}); !listed[c.PID] && pid.declared != now {
				if pid.declared = now; pid.listed {
					pid.forget()
				}
			}
			if a := s.componentAction(c, svc.chosen); !listed[c.PID] || a == scramble || actions[c.PID] == pass {
				actions[c.PID], listed[c.PID] = a, true
			}
		}
	}
	for i := range s.pids {
		pid := &s.pids[i]
		if pid.listed && !listed[i] {
			pid.forget()
		}
		if a, ok := s.signallingAction(ts.PID(i), listed[i]); ok {
			actions[i], listed[i] = a, false
		} else if !listed[i] {
			actions[i] = s.unnamedAction(pid, ts.PID(i) < firstFreePID, strict)
		} else {
			pid.wasChosen = actions[i] == scramble
		}
		if actions[i] == scramble && pid.foreign {
			actions[i] = passForeign
		}
		pid.action, pid.listed, pid.isClock = actions[i], listed[i], clocks[i]
	}
	s.regroup()
	s.assignPIDs()
	s.signal()
}

func (pid *pidState) forget() { pid.content, pid.overdue, pid.waiting = unknown, false, false }

func (s *stage) componentAction(c ts.Component, chosen bool) action {
	pid := &s.pids[c.PID]
	switch content := judge(declared(c), pid.content); {
	case pid.asked, chosen && s.cfg.wants(content):
		return scramble
	case chosen && content == unknown && pid.overdue:
		return scramble
	case chosen && content == unknown:
		return undecided
	}
	return pass
}

// signallingAction returns the action for a PID that carries tables or padding.
func (s *stage) signallingAction(pid ts.PID, listed bool) (a action, ok bool) {
	switch {
	case pid == ts.NullPID:
		return null, true
	case pid == ts.PATPID, pid == ts.CATPID, s.Guide.Now.CarriesPMT(pid) && (!listed || s.Guide.Now.HasPMT(pid)):
		return table, true
	case s.Rewriter.Claimed(pid) && !listed && judge(unknown, s.pids[pid].content) != media:
		return table, true // the PAT has dropped it, but its continuity counter is still ours
	case pid == ts.SDTPID && !listed && s.pids[pid].content != media:
		return serviceInfo, true
	case pid == ts.EITPID && !listed && s.pids[pid].content != media:
		return serviceInfo, true
	}
	return undecided, false
}

// unnamedAction fails closed on a PID that no PMT names.
func (s *stage) unnamedAction(pid *pidState, reserved, strict bool) action {
	content := judge(unknown, pid.content)
	switch {
	case pid.group != nil && (content == media || content == unknown):
		return scramble // the last packets of a component may trail the PMT that ends it
	case content != media && (content != unknown || reserved || pid.raw && !pid.wasChosen) && !pid.asked:
		return pass
	case !pid.overdue:
		return undecided
	case pid.asked && s.fixed != nil:
		return scramble
	case strict || pid.asked || pid.wasChosen:
		return drop
	}
	return pass
}
