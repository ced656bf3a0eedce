package trace

import (
	"context"
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/keyladder/keyladder/ecm"
	"github.com/keyladder/keyladder/internal/operator"
	"github.com/keyladder/keyladder/internal/operator/store"
	"github.com/keyladder/keyladder/internal/operator/trace/scoring"
	"github.com/keyladder/keyladder/internal/operator/variant"
	"github.com/keyladder/keyladder/klad"
)

// A serviceHunt traces leaked seeds or control words, by having parts of a service sent in two variants.
type serviceHunt struct {
	Service uint16         `json:"service"`
	Search  scoring.Search `json:"search"`
	// Senders are all that have been in h during the trace, oldest first: a late word needs a retired one.
	Senders []klad.SenderKey `json:"senders"`
}

// StartService begins to trace the seeds and control words of a service.
func StartService(ctx context.Context, h *operator.Headend, service uint16) (Step, error) {
	return start(ctx, h, func(tx *store.Tx, _ operator.Splitter, r *record) error {
		keys, err := operator.ReadKeys(tx)
		if err != nil {
			return err
		}
		r.Service = &serviceHunt{Service: service, Search: scoring.Begin(keys.NextCard - 1)}
		r.Service.noteSenders(keys)
		switch viewers, _, err := r.Service.outlook(tx); {
		case err != nil:
			return err
		case viewers == 0:
			return fmt.Errorf("no card holds a package with the service %d, so none can leak its keys", service)
		}
		if err := tx.BeginTraceLayouts(); err != nil {
			return err
		}
		return r.Service.putOnAir(tx)
	})
}

func (s *serviceHunt) putOnAir(tx *store.Tx) error {
	return tx.PutTraceLayout(variant.Layout{Service: s.Service, Number: s.Search.Layout, Groups: s.Search.Ranges()})
}

func (s *serviceHunt) noteSenders(keys *operator.Keys) {
	for _, g := range keys.Generations {
		if g.Sender != nil && !slices.Contains(s.Senders, g.Sender.Key()) {
			s.Senders = append(s.Senders, g.Sender.Key())
		}
	}
}

// senderSets returns what h may have had, the latest first: one sender, or during a
// re-key some that follow one another.
func (s *serviceHunt) senderSets() (sets [][]klad.SenderKey) {
	for last := range slices.Backward(s.Senders) {
		var set []klad.SenderKey
		for first := last; first >= 0 && len(set) < operator.KeptSenders; first-- {
			set = append(slices.Clone(set), s.Senders[first])
			sets = append(sets, set)
		}
	}
	return sets
}

func (s *serviceHunt) weigh(tx *store.Tx, leaked []byte, words *variant.Dictionary) (clue, error) {
	keys, err := operator.ReadKeys(tx)
	if err != nil {
		return clue{}, err
	}
	s.noteSenders(keys)
	dealer := keys.Trace.Dealer
	var leak variant.Leak
	known := false
	if len(leaked) == len(klad.Seed{}) {
		leak, known = dealer.Identify(klad.Seed(leaked))
	}
	if !known {
		leak, known = words.Find(leaked, dealer, s.Search.Layout, s.senderSets())
	}
	switch {
	case !known:
		return clue{}, s.explainUnknown(keys, leaked)
	case leak.Round.Layout() > s.Search.Layout:
		return clue{}, fmt.Errorf("%w: it is of a round that the restored head-end has not come to", ErrStale)
	}
	// Only the first key of a round counts. A pirate who has both cannot tell which an innocent card holds.
	return clue{binary.BigEndian.AppendUint32(nil, uint32(leak.Round)), func(operator.Splitter) ([]Accusation, error) {
		return s.follow(tx, dealer, leak)
	}}, nil
}

func (s *serviceHunt) explainUnknown(keys *operator.Keys, leaked []byte) error {
	if len(leaked) == len(ecm.PackageSecret{}) {
		if p := packageOf(keys, ecm.PackageSecret(leaked)); p != nil {
			return fmt.Errorf("%w, but of the package %q; trace that one", ErrUnknown, p.Name)
		}
	}
	return fmt.Errorf("%w; check its digits, and that it is for the copies of the service's video and not for the rest", ErrUnknown)
}

func (s *serviceHunt) follow(tx *store.Tx, dealer *variant.Dealer, leak variant.Leak) (accused []Accusation, err error) {
	layout := s.Search.Layout
	for _, g := range s.Search.Observe(dealer, leak) {
		a := Accusation{Card: g.Cards.First, Evidence: fmt.Sprintf("it held the leaked variant in %d of %d rounds, for a score of %.1f against a threshold of %.1f",
			g.Matches, g.Rounds, g.Score.Total(), s.Search.Threshold(g.Cards))}
		chips, err := tx.ChipsOfCard(a.Card)
		if err != nil {
			return nil, err
		}
		if len(chips) > 0 { // or the card has been replaced since it leaked
			a.Chip = chips[0].String()
		}
		accused = append(accused, a)
	}
	if s.Search.Layout == layout {
		return accused, nil
	}
	return accused, s.putOnAir(tx)
}

func (s *serviceHunt) outlook(tx *store.Tx) (suspects, roundsLeft int, err error) {
	viewers, err := s.viewers(tx)
	for _, lead := range s.Search.Leads {
		suspects += viewers.CountBetween(lead.Cards.First, lead.Cards.Last)
	}
	return suspects, s.Search.RoundsLeft(), err
}

// viewers returns the cards that hold a package with the service.
func (s *serviceHunt) viewers(tx *store.Tx) (viewers store.Members, err error) {
	packages, err := tx.Packages()
	if err != nil {
		return nil, err
	}
	for _, p := range packages {
		if len(p.Services) > 0 && !slices.Contains(p.Services, s.Service) {
			continue
		}
		members, err := tx.Members(p.ID)
		if err != nil {
			return nil, err
		}
		viewers.AddAll(members)
	}
	return viewers, nil
}

func (s *serviceHunt) describe(status *Status) {
	status.Kind, status.Service, status.FalseAccusation = KindService, s.Service, s.Search.Bound()
}

func (*serviceHunt) end(tx *store.Tx, _ operator.Splitter) error { return tx.EndTraceLayouts() }
