package feed

import (
	"bytes"
	"maps"
	"slices"
	"time"

	"github.com/keyladder/keyladder/emm"
)

// A turn keeps a lane from going round more than twice a second.
type turn struct {
	turning   bool
	notBefore time.Duration
}

// begins reports whether a new turn starts now.
func (t *turn) begins(now time.Duration) bool {
	if t.turning || now < t.notBefore {
		return false
	}
	t.turning, t.notBefore = true, now+turnInterval
	return true
}

// A page is as much of a lane as is in memory at once.
type page struct {
	sections       [][]byte
	continuesBelow emm.CardNumber // 0: this is the last page
}

// A pagedLane sends its sections round and round.
type pagedLane struct {
	turn
	first   page // of the next turn
	rest    page // of this one
	fetched *page
	counts  *passes // told of the first turns that end
}

func (l *pagedLane) take(now time.Duration) (section []byte) {
	if l.begins(now) {
		l.rest = l.first
	}
	if !l.turning {
		return nil
	}
	if len(l.rest.sections) == 0 && l.fetched != nil {
		l.rest, l.fetched = *l.fetched, nil
	}
	if len(l.rest.sections) > 0 {
		section, l.rest.sections = l.rest.sections[0], l.rest.sections[1:]
	}
	if len(l.rest.sections) == 0 && l.rest.continuesBelow == 0 {
		l.turning = false
		if l.counts != nil && len(*l.counts) < announcedPasses {
			*l.counts = append(*l.counts, now)
		}
	}
	return section
}

// restart begins a turn from the top.
func (l *pagedLane) restart(counts *passes) { *l = pagedLane{first: l.first, counts: counts} }

// wanted returns where the page that the lane needs next begins, or 0.
func (l *pagedLane) wanted() emm.CardNumber {
	if l.fetched != nil {
		return 0
	}
	return l.rest.continuesBelow
}

// nextCard returns where a turn of the pairings stands, or 0 between turns.
func (l *pagedLane) nextCard() emm.CardNumber {
	if len(l.rest.sections) == 0 {
		return l.rest.continuesBelow
	}
	pairing, _ := emm.Parse(l.rest.sections[0]) // a damaged one gives 0
	return pairing.Card
}

// A setLane carries the sender-keys EMMs that ECMs name, and one that is being announced.
type setLane struct {
	pagedLane
	users  map[string]int
	coming []byte
}

// hold keeps an EMM on air for as long as an ECM names it.
func (l *setLane) hold(hold, release [][]byte) {
	if l.users == nil {
		l.users = map[string]int{}
	}
	changed := false
	for _, set := range hold {
		l.users[string(set)]++
		changed = changed || l.users[string(set)] == 1
	}
	for _, set := range release {
		if l.users[string(set)]--; l.users[string(set)] == 0 {
			delete(l.users, string(set))
			changed = true
		}
	}
	if changed {
		l.load(l.counts)
	}
}

// announce replaces the EMM that is being announced, or ends that if it is nil.
func (l *setLane) announce(set []byte, counts *passes) {
	if bytes.Equal(set, l.coming) {
		return
	}
	l.coming = set
	l.load(counts)
}

func (l *setLane) load(counts *passes) {
	l.first = page{}
	for _, set := range slices.Sorted(maps.Keys(l.users)) {
		l.first.sections = append(l.first.sections, []byte(set))
	}
	if l.coming != nil && l.users[string(l.coming)] == 0 {
		l.first.sections = append(l.first.sections, l.coming)
	}
	l.restart(counts)
}
