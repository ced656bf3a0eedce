package feed

import (
	"time"

	"github.com/keyladder/keyladder/emm"
)

// A page is as much of a lane as is in memory at once.
type page struct {
	sections       [][]byte
	continuesBelow emm.CardNumber // 0: this is the last page
}

// A lane sends its sections round and round.
type lane struct {
	first   page // of the next turn
	rest    page // of this one
	fetched *page
	turning bool
	began   *time.Duration
	counts  *announcement // told of each turn that ends
}

// take returns the lane's next section, or nil if it is resting or waits for a page.
func (l *lane) take(now time.Duration) []byte {
	if !l.turning {
		if l.began != nil && !elapsed(*l.began, now, turnInterval) {
			return nil
		}
		l.rest, l.turning, l.began = l.first, true, new(now)
	}
	if len(l.rest.sections) == 0 && l.fetched != nil {
		l.rest, l.fetched = *l.fetched, nil
	}
	var section []byte
	if len(l.rest.sections) > 0 {
		section, l.rest.sections = l.rest.sections[0], l.rest.sections[1:]
	}
	if len(l.rest.sections) == 0 && l.rest.continuesBelow == 0 {
		l.turning = false
		if l.counts != nil && l.counts.endPass(now) {
			l.counts = nil
		}
	}
	return section
}

func (l *lane) restart() { *l = lane{first: l.first, counts: l.counts} }

// wanted returns where the page that the lane needs next begins, or 0.
func (l *lane) wanted() emm.CardNumber {
	if l.fetched != nil {
		return 0
	}
	return l.rest.continuesBelow
}
