package doubling

import (
	"github.com/keyladder/keyladder/internal/stream"
	"github.com/keyladder/keyladder/ts"
)

// A search goes through the hold for the packet that is to leave.
type search struct {
	packet uint64 // numbers that packet, from 1
	cursor stream.Cursor
	over   bool
}

func beginSearch(e *stream.Engine) search {
	return search{packet: e.Left + 1, cursor: e.Hold.Start() + 1}
}

func (s *search) isFor(e *stream.Engine) bool { return s.packet == e.Left+1 }

// next returns the next sound packet within the horizon, or nil.
func (s *search) next(e *stream.Engine) ts.Packet {
	horizon := e.Horizon()
	for !s.over && s.cursor < horizon.End {
		if p := e.Hold.Next(&s.cursor); !p.Damaged() {
			return p
		}
	}
	s.over = s.over || horizon.Closed
	return nil
}

func (s *search) outcome(failure Outcome) Outcome {
	if s.over {
		return failure
	}
	return Waiting
}

type keySearch struct {
	search
	assembler ts.Assembler
	round     *uint32 // of the first ECM ahead, which is the packet's if any is
}

// hasKeyFor trusts a variant through the loss of one datagram, which cannot hide two rounds.
func (m *Merger) hasKeyFor(p ts.Packet) bool {
	if m.own == nil || !stream.HasParity(p.Scrambling(), m.own.keys.Period) {
		return false
	}
	severity := m.engine.Since(m.own.era)
	return severity == stream.Unbroken || severity == stream.Loss && !m.engine.MayWorsen()
}

// findKey looks further on for the trace key and the ECM of p's round, which are repeated.
func (m *Merger) findKey(p ts.Packet) Outcome {
	s := &m.keySearch
	if m.hasKeyFor(p) {
		return Restored
	}
	if !s.isFor(m.engine) {
		*s = keySearch{search: beginSearch(m.engine)}
	}
	for s.over = s.over || m.overdue; !m.hasKeyFor(p); {
		later := s.next(m.engine)
		if later == nil {
			return s.outcome(LacksKey)
		}
		if later.PID() == m.Keys {
			s.assembler.Push(later, func(section ts.Section) { m.takeAhead(p, section) })
		}
	}
	return Restored
}

func (m *Merger) takeAhead(p ts.Packet, section ts.Section) {
	s, header := &m.keySearch, headerOf(section)
	if header != nil {
		if s.round == nil {
			s.round = &header.Period
		}
		s.over = s.over || header.Period != *s.round || !stream.HasParity(p.Scrambling(), header.Period)
	}
	if !s.over {
		m.take(section, header)
	}
}

// findCopy gives p the payload of its twin, which comes before the next run does.
func (m *Merger) findCopy(p ts.Packet) Outcome {
	s := &m.copySearch
	if !s.isFor(m.engine) {
		*s = beginSearch(m.engine)
	}
	for later := s.next(m.engine); later != nil; later = s.next(m.engine) {
		if later.Continuity() != p.Continuity() {
			continue
		}
		if later.PID() == m.Copies[1] && later.Scrambling() == p.Scrambling() && stream.IsPlain(later) {
			copy(stream.PlainPayload(p), stream.PlainPayload(later))
			return Restored
		}
		s.over = later.PID() == m.Copies[0] || later.PID() == m.Copies[1]
	}
	return s.outcome(LacksCopy)
}
