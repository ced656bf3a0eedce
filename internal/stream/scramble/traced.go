package scramble

import (
	"slices"

	"github.com/keyladder/keyladder/internal/ca"
	"github.com/keyladder/keyladder/internal/stream/doubling"
	"github.com/keyladder/keyladder/ts"
)

// firstTracePID is where the copies and the keys of a trace go, if the input leaves it free.
const firstTracePID = 0x19F0

// A trace is the plan for the service that a system has asked to have sent in variants.
type trace struct {
	system  int // in cfg.Systems
	service uint16
	main    *ts.Component // nil if this stream has nothing to double
	pids    []ts.PID
	doubler *doubling.Doubler // nil without a main PID, or without room
}

// pollTrace reports whether the systems ask for another trace than the plan has.
func (s *stage) pollTrace() (changed bool) {
	before := s.trace.service
	s.trace.service = 0
	for i, state := range s.states {
		if state.Traced != 0 {
			s.trace.system, s.trace.service = i, state.Traced
		}
	}
	return s.trace.service != before
}

// chooseTraced finds the component to double, ahead of the claims for PIDs.
func (s *stage) chooseTraced() {
	t := &s.trace
	t.main = nil
	if svc := s.byID[t.service]; svc != nil && !svc.Early {
		for _, c := range svc.PMT.Components {
			if isBetter := t.main == nil || doubling.IsVideo(c.Type) && !doubling.IsVideo(t.main.Type); isBetter && s.isScrambled(c) {
				t.main = &c
			}
		}
	}
	if t.main == nil {
		s.freePIDs(t.pids)
		t.pids = nil
	}
}

func (s *stage) traceClaims() []claim {
	if s.trace.main == nil {
		return nil
	}
	return []claim{{pids: &s.trace.pids, count: doubling.PIDs, wish: firstTracePID, origin: fromID}}
}

// planTrace starts, moves or ends the doubling, once the PIDs are assigned.
func (s *stage) planTrace() {
	t := &s.trace
	layout, possible := s.traceLayout()
	if t.doubler != nil && possible && t.doubler.Layout == layout {
		return
	}
	if t.doubler != nil {
		s.pids[t.doubler.Main].doubled, t.doubler = false, nil
		s.Log.Info("the video is no longer sent in two variants")
	}
	if !possible {
		return
	}
	t.doubler = doubling.NewDoubler(&s.Engine, s.cfg.Systems[t.system].(ca.Tracer), layout, t.main.Type)
	s.Log.Info("a leak is being traced, so runs of video are sent in two variants", "service", t.service, "pid", layout.Main)
	if len(s.cfg.Systems) > 1 {
		s.Log.Warn("the viewers of the other CA systems cannot watch a service while it is traced", "service", t.service)
	}
}

func (s *stage) traceLayout() (layout doubling.Layout, possible bool) {
	t := &s.trace
	if t.main == nil {
		return layout, false
	}
	if t.pids != nil {
		layout = doubling.Layout{SystemID: s.cfg.Systems[t.system].SystemID(), Main: t.main.PID, Copies: [2]ts.PID(t.pids), Keys: t.pids[2]}
	}
	lacksRoom := func(svc *service) bool {
		if svc.Section == nil {
			return false
		}
		_, fits := layout.Announce(s.signalCA(svc.Section))
		return !fits
	}
	if t.pids == nil || slices.ContainsFunc(s.services, lacksRoom) {
		s.Log.Error("a service cannot be traced, for want of three free PIDs or of room in its PMT", "service", t.service)
		return layout, false
	}
	return layout, true
}

func (s *stage) EditPMT(section ts.Section) ts.Section {
	if section = s.signalCA(section); s.trace.doubler != nil {
		section, _ = s.trace.doubler.Announce(section) // the plan has checked the room
	}
	return section
}

func (s *stage) playTrace() {
	if d := s.trace.doubler; d != nil {
		g := s.pids[d.Main].group
		d.Advance(g.services, s.period(g, g.number))
	}
}

// double reports whether p has left as part of a run.
func (s *stage) double(p ts.Packet, pid *pidState) bool {
	d := s.trace.doubler
	if d == nil || p.PID() != d.Main {
		return false
	}
	taken := d.Take(p, &s.batch.Batch)
	pid.doubled = d.Watching()
	return taken
}

func (s *stage) settleTrace() {
	if s.trace.doubler != nil {
		s.trace.doubler.Settle()
	}
}
