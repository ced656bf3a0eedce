package feed

import (
	"errors"
	"fmt"
	"time"

	"github.com/keyladder/keyladder/internal/message/fault"
	"github.com/keyladder/keyladder/internal/operator"
)

// overdueAfter is how far an announcement may run over before an operator should know.
const overdueAfter = 2 * time.Minute

var errStalled = errors.New("no EMMs are going out, so new keys cannot be announced and nobody is shut out")

// Health is how the head-end and the keys stand for one scrambler.
type Health struct {
	// Unreadable or GoneBack is why changes are not being followed.
	Unreadable, GoneBack error
	// Suspect says that a sender in h is from before the authority was replaced.
	Suspect bool
	// Stalled says that keys wait while nobody takes the EMMs.
	Stalled bool

	WaitingKeys int           // package keys that are not yet the only ones of their package
	LongestWait time.Duration // of those whose slot has begun
	Overdue     bool
	Senders     int // more than one during a re-key
	FreshCards  int // in the urgent lane

	// How long a turn takes, while nothing is announced.
	OwnKeysTurn, OtherKeysTurn, PairingsTurn time.Duration
}

// Health may be called from any goroutine.
func (f *Feed) Health() (h Health) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if errors.Is(f.trouble, operator.ErrGoneBack) {
		h.GoneBack = f.trouble
	} else {
		h.Unreadable = f.trouble
	}
	p := f.planner
	h.Senders, h.FreshCards = len(p.senders.live), len(p.fresh.urgent.cards)
	h.Suspect = p.senders.live[0].Number <= p.head.Suspect
	for _, life := range p.packages {
		h.WaitingKeys += life.waiting()
	}
	for _, a := range p.announcer.queue {
		// The wait began with this run at the earliest.
		h.LongestWait = max(h.LongestWait, p.now-max(a.dueAt, 0))
		h.Overdue = h.Overdue || p.now-max(a.patienceEnd, 0) > overdueAfter+p.timeFor(p.keyBytes(true)+p.keyBytes(false))
	}
	h.Stalled = (h.WaitingKeys > 0 || h.Senders > 1) && p.wall().Sub(p.drawnAt) >= warnInterval
	h.OwnKeysTurn, h.OtherKeysTurn, h.PairingsTurn = p.turns()
	return h
}

// Faults returns what an operator should be woken for.
func (h Health) Faults() (faults []error) {
	if h.Unreadable != nil {
		faults = append(faults, fmt.Errorf("the head-end cannot be read, so nobody is sold to or shut out: %w", h.Unreadable))
	}
	if h.GoneBack != nil {
		faults = append(faults, h.GoneBack)
	}
	if h.Suspect {
		faults = append(faults, fault.FinishRecovery.Mends(errors.New("the head-end is suspect: its sender key is older than the authority's")))
	}
	if h.Stalled {
		faults = append(faults, fault.RestoreEMMs.Mends(errStalled))
	}
	if h.Overdue {
		faults = append(faults, fault.RaiseEMMBitrate.Mends(fmt.Errorf("a new package key has waited for %s, and cancelled cards watch on", h.LongestWait.Round(time.Second))))
	}
	return faults
}

// Notes words what is no fault.
func (h Health) Notes() []string {
	return []string{
		fmt.Sprintf("waiting package keys: %d, the oldest due for %s; sender keys: %d", h.WaitingKeys, h.LongestWait.Round(time.Second), h.Senders),
		fmt.Sprintf("a turn of the carousel: %s for this multiplex's keys, %s for the others, %s for the pairings",
			h.OwnKeysTurn.Round(tickInterval), h.OtherKeysTurn.Round(tickInterval), h.PairingsTurn.Round(tickInterval)),
	}
}

// sectionRate is the bytes of sections in a second.
func (p *planner) sectionRate() float64 { return operator.Packing * float64(p.bitrate) / 8 }

func (p *planner) timeFor(bytes int) time.Duration {
	return time.Duration(float64(bytes) / p.sectionRate() * float64(time.Second))
}

func (p *planner) keyBytes(own bool) (bytes int) {
	for _, life := range p.packages {
		if life.own == own {
			bytes += life.members.keyBytes
		}
	}
	return bytes * len(p.signersFor(p.head.Generations[0]))
}

// turnsAtFullSpeed reports whether everything goes out twice a second, so that no card needs a lane of its own.
func (p *planner) turnsAtFullSpeed() bool {
	return p.timeFor(p.head.pairingBytes()+p.keyBytes(true)+p.keyBytes(false)) <= turnInterval
}

// turns shares out what the fresh cards leave, as the carousel does: a lane that needs
// less than its weight gives it passes the rest on.
func (p *planner) turns() (ownKeys, otherKeys, pairings time.Duration) {
	rate := p.sectionRate()
	for _, card := range p.fresh.urgent.cards {
		rate -= float64(p.fresh.bytesOf(card)) / operator.FreshTurn.Seconds()
	}
	type load struct {
		turn          *time.Duration
		bytes, weight float64
	}
	busy := []load{
		{&ownKeys, float64(p.keyBytes(true)), ownKeysWeight},
		{&otherKeys, float64(p.keyBytes(false)), otherKeysWeight},
		{&pairings, float64(p.head.pairingBytes()), float64(p.pairingsWeight())},
	}
	for before := 0; before != len(busy); {
		before = len(busy)
		var weights, spent float64
		for _, l := range busy {
			weights += l.weight
		}
		var still []load
		for _, l := range busy {
			*l.turn = max(turnInterval, time.Duration(l.bytes/(rate*l.weight/weights)*float64(time.Second)))
			if *l.turn > turnInterval {
				still = append(still, l)
			} else {
				spent += l.bytes / turnInterval.Seconds()
			}
		}
		busy, rate = still, rate-spent
	}
	return ownKeys, otherKeys, pairings
}
