package twopath

import (
	"time"

	"github.com/keyladder/keyladder/internal/transport/playout"
)

const (
	// The first input is taken back once it has flowed for this long.
	recovery = 3 * time.Second
	// A backup must outlive the other input by this much, or the two have merely ended together.
	outlived = 250 * time.Millisecond
)

type clock struct {
	now   time.Time
	ended bool // nothing more will come, so nothing is waited for
}

// step takes one decision, and reports whether there may be another to take.
func (m *Merger) step(c clock) bool {
	m.deadline = time.Time{}
	lead, spare := &m.paths[m.active], &m.paths[1-m.active]
	m.trim(lead, spare, c.now)
	ours, theirs := lead.head(), spare.head()
	switch {
	case ours != nil && !m.mayFindEarlier(ours.Label, c.now):
		m.deliver()
	case m.firstIsBack(c.now):
		m.switchOver("the first input is back, and is used again")
	case theirs != nil && m.relation == copies && follows(m.last, theirs.Label):
		m.active = 1 - m.active
	case ours != nil:
		return m.crossGap(c, ours, theirs)
	case theirs != nil:
		return m.doWithoutLead(c, theirs)
	default:
		return false
	}
	return true
}

// trim drops what the spare path holds that can be of no use.
func (m *Merger) trim(lead, spare *path, now time.Time) {
	spare.dropWhile(func(e *entry) bool {
		switch {
		case spare.queue.Len() > maxQueued:
			return true
		case m.relation == copies:
			return m.hasPassed(e)
		case m.mayBeCopies(lead.last, now):
			return lead.heard.Sub(e.Arrived) > m.memory()
		}
		return !e.Arrived.After(lead.heard)
	})
}

// hasPassed reports whether the stream has gone beyond a piece of the spare path, which is a copy.
func (m *Merger) hasPassed(e *entry) bool {
	lead, spare := &m.paths[m.active], &m.paths[1-m.active]
	// Copies are both in their latest numbering, so counting back from it compares them.
	if age, leadAge := spare.numbering-e.numbering, lead.numbering-lead.playing; age != leadAge {
		return age > leadAge && !follows(m.last, e.Label)
	}
	return sameSource(m.last, e.Label) && distance(m.last, e.Label) <= 0
}

// mayFindEarlier reports whether the spare path might bring something that belongs before the lead's next piece.
func (m *Merger) mayFindEarlier(next playout.Label, now time.Time) bool {
	return !m.switched && !follows(m.last, next) && m.mayBeCopies(next, now)
}

// mayBeCopies reports whether the spare path might bring the datagrams around one of the lead's.
func (m *Merger) mayBeCopies(label playout.Label, now time.Time) bool {
	spare := &m.paths[1-m.active]
	if m.relation == different || !label.Numbered {
		return false
	}
	return spare.heard.IsZero() || sameSource(spare.last, label) || m.restartIsUnderWay(now)
}

// restartIsUnderWay is true just after the sender of copies has started again, which one path shows before the other.
func (m *Merger) restartIsUnderWay(now time.Time) bool {
	return m.relation == unproven && now.Sub(m.restarted) < m.memory()
}

// patience is how long a missing datagram may take by the other path.
func (m *Merger) patience() time.Duration { return MaxSkew + jitter + m.Hold }

// memory is how long a datagram may matter after it came.
func (m *Merger) memory() time.Duration { return Silence + m.patience() }

// due reports whether a time has come, and makes it the deadline if not.
func (m *Merger) due(c clock, at time.Time) bool {
	if c.ended || !c.now.Before(at) {
		return true
	}
	m.deadline = at
	return false
}

// crossGap goes on when the lead's next piece does not follow the last: at a gap, or at a start.
func (m *Merger) crossGap(c clock, ours, theirs *entry) bool {
	bothHavePassed := m.relation == copies && theirs != nil
	if !bothHavePassed && !m.due(c, ours.Arrived.Add(m.patience())) {
		return false
	}
	if m.presumeCopies() {
		return true
	}
	if bothHavePassed && comesFirst(m.last, theirs.Label, ours.Label) {
		m.active = 1 - m.active
	}
	m.deliver()
	return true
}

// comesFirst reports whether a lies before b in a stream that has come as far as last.
func comesFirst(last, a, b playout.Label) bool {
	if sameSource(a, b) {
		return distance(a, b) > 0
	}
	return sameSource(last, a)
}

// presumeCopies takes inputs that have had no datagram in common for copies, if the one has just what the other lacks.
func (m *Merger) presumeCopies() bool {
	ours, spare := m.paths[m.active].head(), &m.paths[1-m.active]
	fits := func(theirs playout.Label) bool {
		return follows(m.last, theirs) || ours != nil && follows(theirs, ours.Label)
	}
	if m.relation != unproven || !spare.offers(fits) {
		return false
	}
	m.relation = copies
	return true
}

// doWithoutLead goes on when only the spare path has anything.
func (m *Merger) doWithoutLead(c clock, theirs *entry) bool {
	lead, spare := &m.paths[m.active], &m.paths[1-m.active]
	if m.relation == copies && sameSource(m.last, theirs.Label) {
		if !m.due(c, theirs.Arrived.Add(m.patience())) {
			return false
		}
		m.active = 1 - m.active
		m.deliver()
		return true
	}
	if spare.alone.IsZero() || !m.due(c, spare.alone.Add(Silence)) {
		return false
	}
	if m.presumeCopies() {
		return true
	}
	isSilent := c.now.Sub(spare.alone) >= Silence && spare.heard.Sub(lead.heard) >= outlived
	if m.started && !isSilent {
		return false
	}
	m.switchOver("an input has fallen silent, so the other is used")
	return true
}

func (m *Merger) firstIsBack(now time.Time) bool {
	first := &m.paths[0]
	isFlowing := now.Sub(first.heard) < Silence && first.heard.Sub(first.since) >= recovery
	return m.active == 1 && m.relation != copies && isFlowing && !m.restartIsUnderWay(now)
}

// switchOver goes on with what the other input has brought since this one's last.
func (m *Merger) switchOver(reason string) {
	left, taken := &m.paths[m.active], &m.paths[1-m.active]
	m.active = 1 - m.active
	taken.dropWhile(func(e *entry) bool { return e.Arrived.Before(left.heard) || e.Arrived.Before(taken.since) })
	left.dropWhile(func(*entry) bool { return true })
	m.switched = true
	m.Log.Warn(reason, "using", m.Names[m.active])
	m.Switched()
}

// deliver passes on the active path's first piece.
func (m *Merger) deliver() {
	lead, spare := &m.paths[m.active], &m.paths[1-m.active]
	piece := lead.pop().Piece
	switch ahead := distance(m.last, piece.Label); {
	case !m.started:
		piece.Event = playout.Event{}
	case m.switched:
		piece.Event = playout.Event{Broke: true}
	case follows(m.last, piece.Label):
		piece.Event = playout.Event{}
	case sameSource(m.last, piece.Label) && ahead > 0 && !piece.Broke:
		piece.Missed = ahead - 1
	case piece.Label.Numbered:
		piece.Event = playout.Event{Broke: true}
	}
	// A piece is due when the faster path brought it, or would have.
	piece.Arrived = piece.Arrived.Add(-lead.lag)
	if later := spare.head(); later != nil && m.relation == copies && later.Arrived.Before(piece.Arrived) {
		piece.Arrived = later.Arrived
	}
	m.started, m.switched, m.last = true, false, piece.Label
	m.Deliver(piece)
}
