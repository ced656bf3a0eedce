package scramble

import (
	"slices"
	"time"

	"github.com/keyladder/keyladder/internal/ca"
	"github.com/keyladder/keyladder/internal/stream"
	"github.com/keyladder/keyladder/internal/stream/psi"
	"github.com/keyladder/keyladder/ts"
)

// catInterval is the longest time between CATs, whether the input has one or not.
const catInterval = 400 * time.Millisecond

// changes are what a new plan has yet to tell the decoders.
type changes struct {
	planned bool     // there is a new plan at all
	tables  bool     // the input's have changed
	keys    bool     // a component or an ECM PID has passed to another sequence of keys
	urgent  bool     // the next packet would be misread under the tables as last sent
	cat     bool     // must be sent
	notice  bool     // has been sent, and a descrambler now waits for ECMs
	moved   []*group // their ECMs are on new PIDs, or are named by new PMTs
}

// signal brings the tables and the ECMs in line with a new plan.
func (s *stage) signal() {
	s.Rewriter.Invalidate()
	for _, svc := range s.services {
		if svc.Section == nil || svc.Early {
			continue
		}
		before := svc.signalled
		svc.signalled = s.EditPMT(svc.Section)
		if s.pids[svc.PID].action != table {
			svc.resend = false
			continue
		}
		claimed := !slices.Equal(svc.signalled, svc.Section) && s.Rewriter.Claim(svc.PID)
		changed := before != nil && !slices.Equal(before, svc.signalled)
		s.changes.urgent = s.changes.urgent || changed
		if (before == nil || changed) && svc.group != nil && svc.group != s.fixed {
			s.changes.moved = append(s.changes.moved, svc.group)
		}
		svc.resend = s.Opened && (svc.resend || changed || claimed)
	}
	if !s.Opened {
		s.changes = changes{}
		return
	}
	s.changes.planned = true
	s.startGroups()
	s.noteObstacles()
	if s.fixed == nil && (s.changes.keys || s.changes.tables && s.BrokeRecently()) {
		s.Outbox.Notify(s.Out)
		s.changes.notice = true
	}
}

// resendAtOnce has the PMTs of some services of a new plan go out ahead of the next packet.
func (s *stage) resendAtOnce(services []*psi.Service) {
	for _, entry := range services {
		if s.pids[entry.PID].action == table {
			s.Rewriter.Claim(entry.PID)
			s.byID[entry.ID].resend, s.changes.urgent = true, true
		}
	}
}

// sendChanges follows a new plan, once the table that caused it has left.
func (s *stage) sendChanges() {
	due := s.changes
	if !due.planned {
		return
	}
	if s.changes = (changes{}); due.cat {
		s.sendCAT()
	}
	for _, svc := range s.services {
		if svc.resend {
			s.Rewriter.Send(svc.PID, []ts.Section{svc.Section}, s.Out)
			svc.resend = false
		}
	}
	if due.urgent || due.notice || due.cat {
		s.Outbox.Insert(stream.TableRank, s.Out)
	}
	if due.notice {
		for _, g := range due.moved {
			if g.feeds == nil || slices.ContainsFunc(g.ecmPIDs, s.Outbox.Waiting) {
				continue
			}
			g.replay()
			s.runGroup(g)
		}
		s.Outbox.Insert(stream.ECMRank, s.Out)
	}
}

// signalCA signals a service as a whole if it can. It signals single components if
// only those were chosen, if others arrive scrambled, or if they have CA_descriptors
// of their own, which would hide the service's.
func (s *stage) signalCA(section ts.Section) ts.Section {
	svc := s.byID[section.Extension()]
	pmt, err := ts.ParsePMT(section)
	if err != nil || svc == nil || !slices.ContainsFunc(pmt.Components, s.isScrambled) {
		return section
	}
	foreign := slices.ContainsFunc(pmt.Components, func(c ts.Component) bool { return s.pids[c.PID].foreign })
	whole := svc.chosen && svc.group != nil && !foreign
	edited, err := ts.EditPMT(section, func(pid ts.PID, loop ts.Descriptors) ts.Descriptors {
		switch {
		case pid == ts.NullPID && whole:
			return slices.Concat(s.withAlgorithm(loop), s.caDescriptors(svc.group))
		case pid == ts.NullPID && !foreign:
			return s.withAlgorithm(loop)
		case pid == ts.NullPID || s.pids[pid].action != scramble || whole && loop.CAs() == nil:
			return loop
		case foreign:
			return slices.Concat(s.withAlgorithm(loop), s.caDescriptors(s.pids[pid].group))
		}
		return slices.Concat(loop, s.caDescriptors(s.pids[pid].group))
	})
	if svc.tooLong = err != nil; svc.tooLong {
		return section
	}
	return edited
}

func (s *stage) isScrambled(c ts.Component) bool { return s.pids[c.PID].action == scramble }

func (s *stage) withAlgorithm(loop ts.Descriptors) ts.Descriptors {
	others := loop.Without(func(tag uint8, _ []byte) bool { return tag == ts.TagScrambling })
	return append(others, psi.ScramblingDescriptor(s.cfg.Algorithm)...)
}

func (s *stage) caDescriptors(g *group) (loop ts.Descriptors) {
	if s.cfg.FixedSystemID != 0 {
		return ts.CA{SystemID: s.cfg.FixedSystemID, PID: ts.NullPID}.Descriptor()
	}
	for i, pid := range g.ecmPIDs {
		loop = append(loop, ca.ECMDescriptor(s.cfg.Systems[i], g.services, pid)...)
	}
	return loop
}

func (s *stage) EditCAT(section ts.Section) ts.Section {
	if number, last := section.Number(); number != last {
		return section
	}
	loop := slices.Clone(ts.Descriptors(section.Body()))
	for _, feed := range s.emms {
		for _, pid := range feed.pid {
			loop = append(loop, ca.EMMDescriptor(feed.source, pid)...)
		}
	}
	edited, err := ts.EditCAT(section, loop)
	if err != nil {
		s.Log.Error("the CAT has no room for CA_descriptors, so decoders cannot find the EMMs", "error", err)
		return section
	}
	return edited
}

// emptyCAT stands in for the input's. Even a stream with a fixed key needs one (TR 101 290, 2.6).
var emptyCAT = []ts.Section{{0x01, 0xB0, 0x09, 0xFF, 0xFF, 0xC1, 0x00, 0x00, 0xD6, 0x6D, 0xA2, 0x42}}

func (s *stage) sendCAT() {
	sections := s.Guide.Now.CAT
	if sections == nil {
		sections = emptyCAT
	}
	s.Rewriter.Send(ts.CATPID, sections, s.Out)
	s.catDue = s.Now + catInterval
}

func (s *stage) FreeCAMode(id uint16) (scrambled, ours bool) {
	svc := s.byID[id]
	return true, svc != nil && len(svc.components) > 0
}
