package feed

import (
	"slices"

	"github.com/keyladder/keyladder/internal/ca"
	"github.com/keyladder/keyladder/internal/operator"
	"github.com/keyladder/keyladder/klad"
)

// signers are the head-end's senders that this feed has seen, oldest first. A
// retired one stays, since a period that was drawn before may still name it.
type signers []*klad.Sender

// with returns a copy that also has the senders of these generations.
func (s signers) with(generations []operator.Generation) signers {
	s = slices.Clone(s)
	for _, g := range generations {
		if g.Sender != nil && !slices.ContainsFunc(s, func(known *klad.Sender) bool { return known.Key() == g.Sender.Key() }) {
			s = append(s, g.Sender)
		}
	}
	return s[max(0, len(s)-klad.MaxSenders):]
}

// of returns those that are in h in one of the periods: a card may be paired with
// any one of them. With none no card can use the ECM, and the newest signs, so
// that the other systems' viewers are not held up.
func (s signers) of(periods []ca.Period) signers {
	inH := slices.DeleteFunc(slices.Clone(s), func(sender *klad.Sender) bool {
		return !slices.ContainsFunc(periods, func(p ca.Period) bool { return slices.Contains(p.Senders, sender.Key()) })
	})
	if len(inH) == 0 {
		return s[len(s)-1:]
	}
	return inH
}
