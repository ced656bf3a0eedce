package descramble

import (
	"slices"

	"github.com/keyladder/keyladder/internal/stream/psi"
	"github.com/keyladder/keyladder/ts"
)

// A service is the plan for one entry of the PAT.
type service struct {
	*psi.Service
	wanted bool
	opened bool // we have its keys, so its signalling goes
}

// Plan works out the role and the keys of every PID afresh from the tables.
func (s *stage) Plan() {
	listings := s.planMergers(s.Listings())
	s.staleSoon = false
	s.epoch++
	s.services, s.byID = nil, map[uint16]*service{}
	for _, listing := range listings {
		svc := &service{Service: listing, wanted: s.Selection.Empty() || s.Selection.Names(listing.ID)}
		if s.services = append(s.services, svc); !svc.Early {
			s.byID[svc.ID] = svc
		}
	}
	s.planComponents()
	s.planRoles()
	s.planDoubled()
	s.planPending()
	s.planRemoval()
}

func (s *stage) planComponents() {
	before := s.sources
	s.sources, s.unhandled = map[ts.PID]*source{}, map[uint16]bool{}
	var listed psi.PIDSet
	for _, svc := range s.freshestFirst() {
		for _, c := range svc.PMT.Components {
			pid := &s.pids[c.PID]
			if !listed[c.PID] {
				listed[c.PID] = true
				pid.mayHaveChanged = pid.mayHaveChanged || pid.service == nil || pid.service.Service != svc.Service
				pid.service, pid.wanted, pid.cas, pid.sources = svc, false, nil, nil
				pid.anyContent = !carriesPES(c)
				pid.trail.Name()
			}
			if !svc.wanted || svc.Early && pid.wanted {
				continue
			}
			pid.service, pid.wanted = svc, true
			if s.fixed != nil {
				s.planFixedKey(pid, c.Descriptors, svc.PMT.Descriptors)
				continue
			}
			cas := s.protectors(svc, c)
			pid.cas = append(pid.cas, cas...)
			for _, ca := range cas {
				if src := s.sourceFor(ca, before); src != nil && !slices.Contains(pid.sources, src) {
					pid.sources = append(pid.sources, src)
				}
			}
		}
	}
	for number, src := range before {
		if s.sources[number] == nil {
			src.retired, s.retired = true, append(s.retired, src)
		}
	}
	trailed := map[*source]bool{}
	s.trailing = nil
	for i := range s.pids {
		if pid := &s.pids[i]; !listed[i] {
			if s.planUnnamed(pid); len(pid.sources) > 0 {
				s.trailing = append(s.trailing, pid)
			}
			for _, src := range pid.sources {
				trailed[src] = true
			}
		}
	}
	s.retired = slices.DeleteFunc(s.retired, func(src *source) bool {
		if !trailed[src] {
			s.forget(&src.latest)
			s.forget(&src.previous)
		}
		return !trailed[src]
	})
}

// protectors returns the CA_descriptors of a component. One that comes ahead of its
// PMT has the keys that its service has by then, which the later PMT may not name.
func (s *stage) protectors(svc *service, c ts.Component) []ts.CA {
	cas := psi.ComponentCAs(svc.PMT, c)
	if svc.Early && c.Descriptors.CAs() == nil && s.Guide.Now.HeardPMT(svc.ID) {
		return slices.Concat(s.byID[svc.ID].PMT.Descriptors.CAs(), cas)
	}
	return cas
}

// freshestFirst returns the services, with those ahead whose PMTs have come since the
// last break. Their keys are then tried first on a PID that an older PMT names too.
func (s *stage) freshestFirst() []*service {
	var fresh, others []*service
	for _, svc := range s.services {
		if !svc.Early && s.Guide.Now.HeardPMT(svc.ID) {
			fresh = append(fresh, svc)
		} else {
			others = append(others, svc)
		}
	}
	return append(fresh, others...)
}

// sourceFor returns the source of a CA_descriptor's ECMs, or nil without a card for them.
func (s *stage) sourceFor(ca ts.CA, before map[ts.PID]*source) *source {
	if !s.cfg.Client.Handles(ca.SystemID) {
		s.unhandled[ca.SystemID] = true
		return nil
	}
	if ca.PID == ts.NullPID {
		return nil
	}
	if s.sources[ca.PID] == nil {
		if s.sources[ca.PID] = before[ca.PID]; before[ca.PID] == nil {
			s.sources[ca.PID], s.search = new(source), search{}
		}
	}
	return s.sources[ca.PID]
}

// planUnnamed keeps the keys of a PID that has left its PMT, for the packets that trail it.
func (s *stage) planUnnamed(pid *pidState) {
	if pid.trail.Running() {
		pid.sources = slices.DeleteFunc(pid.sources, func(src *source) bool { return src.latest.section == nil })
		orphaned := !slices.ContainsFunc(pid.sources, func(src *source) bool { return !src.retired })
		if pid.isClear || !s.Lasts(&pid.trail, orphaned) {
			pid.endTrail()
		}
	}
	trailing := len(pid.sources) > 0 || pid.fixed.verdict == fits
	if pid.service != nil {
		pid.waiting, pid.overdue = false, false
	}
	pid.service, pid.cas, pid.wanted = nil, nil, s.Selection.Empty() || trailing && pid.wanted
	if s.fixed != nil && pid.wanted && pid.fixed.algorithm == 0 {
		s.planFixedKey(pid)
	}
}

// bequeath leaves a source's keys to the PIDs that trail it, when its ECMs go over
// to other keys. A scrambler does not take such PIDs along.
func (s *stage) bequeath(src *source) {
	var heir *source
	for _, pid := range s.trailing {
		at := slices.Index(pid.sources, src)
		if at < 0 || !src.latest.open {
			continue
		}
		if heir == nil {
			heir = new(*src)
			heir.retired, s.retired = true, append(s.retired, heir)
		}
		pid.sources[at] = heir
	}
	if heir != nil {
		src.latest, src.previous = ecm{}, ecm{}
	}
}

// takeAlong gives a source's new keys to the PIDs that a PMT names, even if it ends them before their next packet.
func (s *stage) takeAlong(src *source) {
	for _, svc := range s.services {
		for _, c := range svc.PMT.Components {
			if pid := &s.pids[c.PID]; pid.source == src {
				pid.sourceChain = src.chain
			}
		}
	}
}

func (s *stage) planRoles() {
	for i := range s.pids {
		pid := &s.pids[i]
		pid.role, pid.ecms, pid.remove = component, nil, false
		switch number := ts.PID(i); {
		case number == ts.NullPID:
			pid.role = null
		case number == ts.PATPID, number == ts.CATPID, s.Guide.Now.CarriesPMT(number), s.Rewriter.Claimed(number) && pid.service == nil:
			pid.role = table
		case number == ts.SDTPID && pid.service == nil:
			pid.role = serviceInfo
		case number == ts.EITPID && pid.service == nil:
			pid.role = serviceInfo
		}
		if pid.role != table {
			s.Rewriter.Release(ts.PID(i))
		}
	}
	for number, src := range s.sources {
		if pid := s.caPID(number); pid != nil {
			pid.ecms = src
		}
	}
	emms := map[ts.PID]bool{}
	for _, ca := range s.Guide.Now.CAs() {
		if s.cfg.Client == nil || !s.cfg.Client.Handles(ca.SystemID) {
			continue
		}
		if pid := s.caPID(ca.PID); pid != nil {
			if emms[ca.PID] = true; pid.emms == nil {
				pid.emms, s.search = new(ts.Assembler), search{}
			}
		}
	}
	for i := range s.pids {
		if pid := &s.pids[i]; pid.emms != nil && !emms[ts.PID(i)] {
			pid.emms = nil
		}
	}
}

// caPID gives a PID to ECMs or EMMs, or returns nil if it has a better use.
func (s *stage) caPID(number ts.PID) *pidState {
	pid := &s.pids[number]
	formerPMT := pid.role == table && number > ts.CATPID && !s.Guide.Now.CarriesPMT(number)
	if isFree := formerPMT || pid.role == component || pid.role == caMessages; !isFree || pid.service != nil {
		return nil
	}
	s.Rewriter.Release(number)
	pid.role = caMessages
	return pid
}

// planPending finds the services whose keys we have, and those that we may get soon.
func (s *stage) planPending() {
	s.pending = nil
	for _, svc := range s.services {
		if !svc.wanted {
			continue
		}
		hopeful := false
		for _, c := range svc.PMT.Components {
			pid := &s.pids[c.PID]
			open := slices.ContainsFunc(pid.sources, func(src *source) bool { return src.latest.open })
			svc.opened = svc.opened || open
			hopeful = hopeful || !open && !pid.overdue && (len(pid.sources) > 0 || s.fixed != nil)
		}
		if s.fixed != nil {
			signalled, right, wrong := psi.ServiceCAs(svc.PMT) != nil, s.hasVerdict(svc, fits), s.hasVerdict(svc, misfits)
			svc.opened = !wrong && (right || !signalled)
			hopeful = hopeful && signalled && !right && !wrong
		}
		if hopeful {
			s.pending = append(s.pending, svc)
		}
	}
}
