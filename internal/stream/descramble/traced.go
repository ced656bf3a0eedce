package descramble

import (
	"errors"
	"slices"

	"github.com/keyladder/keyladder/internal/stream/doubling"
	"github.com/keyladder/keyladder/internal/stream/psi"
	"github.com/keyladder/keyladder/ts"
)

var (
	errTraced       = errors.New("the service is being traced by another CA system, and only its cards can watch meanwhile")
	errNoTraceKey   = errors.New("the service is being traced, and the key of the decoder's variant did not come in time; check the link")
	errNoTracedCopy = errors.New("the service is being traced, and packets of the decoder's variant were lost; check the link")
)

// planMergers follows the services that are sent in variants, and returns the
// listings without the copies, which the rest of the stage is not to know of.
func (s *stage) planMergers(listings []*psi.Service) []*psi.Service {
	before := s.mergers
	s.mergers = nil
	for i, listing := range listings {
		if !hasCopies(listing) {
			continue
		}
		plain := *listing
		var layouts []doubling.Layout
		plain.PMT.Components, layouts = doubling.Separate(listing.PMT.Components)
		for _, layout := range layouts {
			s.addMerger(layout, before)
		}
		listings[i] = &plain
	}
	for _, m := range before {
		if !slices.Contains(s.mergers, m) {
			m.Close()
		}
	}
	return listings
}

func hasCopies(svc *psi.Service) bool {
	return slices.ContainsFunc(svc.PMT.Components, doubling.IsCopy)
}

func (s *stage) addMerger(layout doubling.Layout, before []*doubling.Merger) {
	isSame := func(m *doubling.Merger) bool { return m.Layout == layout }
	switch i := slices.IndexFunc(before, isSame); {
	case slices.ContainsFunc(s.mergers, isSame):
	case i >= 0:
		s.mergers = append(s.mergers, before[i])
	default:
		s.mergers = append(s.mergers, doubling.NewMerger(&s.Engine, s.cfg.Client, layout))
	}
}

func (s *stage) planDoubled() {
	for _, m := range s.mergers {
		for _, number := range []ts.PID{m.Copies[0], m.Copies[1], m.Keys} {
			if pid := s.caPID(number); pid != nil {
				pid.role, pid.merger = doubled, m
			}
		}
	}
}

// watchCopies has the copies counted with their main PIDs. It goes by the tables as
// they arrive, since breaks are seen there, however far the plan lags behind.
func (s *stage) watchCopies() {
	tables := s.Guide.Ahead()
	if !s.watchesCopies && !slices.ContainsFunc(tables.News(), hasCopies) {
		return
	}
	standsFor := map[ts.PID]ts.PID{}
	for _, svc := range tables.Services {
		_, layouts := doubling.Separate(svc.PMT.Components)
		for _, layout := range layouts {
			standsFor[layout.Copies[0]] = layout.Main
		}
	}
	s.watchesCopies = len(standsFor) > 0
	s.CountAs(standsFor)
}

// leaveDoubled takes a packet of a copy or of the variants' keys.
func (s *stage) leaveDoubled(p ts.Packet, m *doubling.Merger) bool {
	main := &s.pids[m.Main]
	hasCard := s.cfg.Client != nil && s.cfg.Client.Handles(m.SystemID)
	if p.PID() == m.Keys && hasCard {
		m.TakeKeys(p)
	}
	switch {
	case main.service == nil || !main.wanted || !main.service.opened:
		s.Out.Append(p) // the service stays whole, for another decoder
	case p.PID() != m.Keys && p.Scrambling() < ts.EvenKey:
		s.Out.Append(p) // another source has the PID
	case p.PID() != m.Copies[0]:
		s.Outbox.Restore(p, s.Out)
	case !hasCard:
		s.dropDoubled(p, m, errTraced)
	default:
		return s.merge(p, m)
	}
	return true
}

func (s *stage) merge(p ts.Packet, m *doubling.Merger) (left bool) {
	switch slot, outcome := m.Restore(p); outcome {
	case doubling.Waiting:
		return false
	case doubling.LacksKey:
		s.dropDoubled(p, m, errNoTraceKey)
	case doubling.LacksCopy:
		s.dropDoubled(p, m, errNoTracedCopy)
	case doubling.Restored:
		main := &s.pids[m.Main]
		main.continuity = p.Continuity()
		main.packets++
		p = s.Out.Append(p)
		p.SetScrambling(ts.Clear)
		s.batch.chip.Add(slot, p.Payload())
	}
	return true
}

func (s *stage) dropDoubled(p ts.Packet, m *doubling.Merger, reason error) {
	if joining := errors.Is(reason, errNoTraceKey) && m.IsJoining() && s.isJoining(); !joining {
		s.miss(m.Main, reason)
	}
	s.Dropped++
	s.Outbox.Vacate(p, s.Out)
}

func (s *stage) giveUpDoubled(m *doubling.Merger) bool {
	over := s.Waited(s.cfg.KeyWait)
	if over {
		m.GiveUp()
	}
	return over
}
