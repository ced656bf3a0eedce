package operator

import (
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"slices"
	"time"

	"github.com/keyladder/keyladder/internal/operator/store"
	"github.com/keyladder/keyladder/klad"
)

// An Era is a time in which a pair of scramblers has the same senders in h. The
// two have no link, so eras follow from the records alone: each re-key adds a
// sender, and each retirement takes the older ones away.
type Era struct {
	Since       time.Time
	Generations []Generation // oldest first; never empty
}

// Eras returns those of a pair whose newest sender may still be used, oldest
// first. There is at least one.
func (k *Keys) Eras(pair string) (eras []Era) {
	var oldest uint32
	var since time.Time
	begin := func(at time.Time, known []Generation) {
		since = later(at, since.Add(time.Nanosecond)) // two machines' clocks may disagree
		inH := slices.DeleteFunc(slices.Clone(known), func(g Generation) bool { return g.Sender == nil || g.Number < oldest })
		if known[len(known)-1].Sender != nil {
			eras = append(eras, Era{since, inH})
		}
	}
	for i, g := range k.Generations {
		begin(g.Created, k.Generations[:i+1])
		applies := func(r store.Retirement) bool {
			return r.Generation == g.Number && (r.Pair == pair || r.Pair == store.EveryPair)
		}
		if first := slices.IndexFunc(k.retirements, applies); first >= 0 {
			oldest = g.Number
			begin(k.retirements[first].Since, k.Generations[:i+1])
		}
	}
	return eras
}

// pairSecret is what a pair derives its seeds from. It tells nothing of the sender's key.
func pairSecret(sender klad.Secret) klad.Secret {
	mac := hmac.New(sha256.New, sender[:])
	mac.Write([]byte("keyladder/1 pair secret\x00"))
	return klad.Secret(mac.Sum(nil))
}

// RetireSenders has every pair take the senders before the newest out of h. It
// reports whether the head-end has any such sender.
func (h *Headend) RetireSenders(ctx context.Context) (some bool, err error) {
	err = h.update(ctx, &Entry{Action: "headend retire"}, func(tx *store.Tx, s *state) error {
		older := s.generations[:len(s.generations)-1]
		if some = slices.ContainsFunc(older, func(g generation) bool { return g.sender != nil }); !some {
			return nil
		}
		return tx.AddRetirement(store.EveryPair, s.newest().Number)
	})
	return some, err
}

// RetireSendersOf records that one pair has aired the pairings of a generation,
// unless a later one has overtaken it.
func RetireSendersOf(tx *store.Tx, pair string, generation uint32) error {
	s, err := loadState(tx)
	if err != nil || s.newest().Number != generation {
		return err
	}
	return tx.AddRetirement(pair, generation)
}
