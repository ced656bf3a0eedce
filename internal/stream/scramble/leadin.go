package scramble

import (
	"time"

	"github.com/keyladder/keyladder/internal/stream"
)

// leadInStep is the grain of a lead-in's timing.
const leadInStep = 10 * time.Millisecond

// A leadIn is the time for which ECMs play ahead of the first scrambled packet, by
// a negative transition_delay_start. The standard sends the programme in the
// clear meanwhile. Here it waits, so that nothing is shown and nothing is lost.
type leadIn struct {
	*stage
	length  time.Duration
	from    time.Duration // by the arriving end's clock
	played  time.Duration
	packets int // that stand for the input's so far
}

// startLeadIn follows the opening, if a system asks for a lead-in.
func (s *stage) startLeadIn() {
	l := &leadIn{stage: s, from: s.Clock.Now()}
	for _, state := range s.states {
		l.length = max(l.length, -state.Timing.TransitionStart.Or(0))
	}
	if l.length > 0 {
		s.Prelude = l.play
	}
}

// play keeps pace with the input's arrival, so that a live lead-in takes real time.
// Null packets fill it to the input's bitrate, which is what gives it time in a file.
func (l *leadIn) play() (over bool) {
	until := min(l.Clock.Now()-l.from, l.length)
	if l.Ended || l.Hold.Full() {
		until = l.length
	}
	for l.played < until {
		l.played += leadInStep
		l.eachFeed(func(g *group, f *ecmFeed) { f.repeat(l.stage, g, l.played) })
		l.Outbox.Insert(stream.ECMRank, l.Out)
		if span := l.Clock.Now(); span > 0 && l.Outbox.HadNull() {
			due := min(int(int64(l.Hold.Len())*int64(l.played)/int64(span)), stream.MaxHeld)
			l.Pad(due - l.packets)
			l.packets = max(l.packets, due)
		}
	}
	if l.played < l.length {
		return false
	}
	l.eachFeed(func(_ *group, f *ecmFeed) { f.air.repeatDue -= l.played })
	return true
}
