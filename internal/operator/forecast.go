package operator

import (
	"maps"

	"github.com/keyladder/keyladder/internal/operator/store"
)

const (
	// freshWait is the longest that a card in the lane for fresh cards waits for a picture.
	freshWait Seconds = 10
	// The parts of the bitrate that the repeats of the keys, and the pairings during a re-key, are sure of.
	keysShare, rekeyingShare = 0.8, 0.26
)

// A Forecast estimates what one change will do on air.
type Forecast struct {
	KeysChanged, Emergency bool
	// InEffect is the time until the old keys open nothing, without an emergency.
	InEffect Seconds
	// Blackout is the longest that paying viewers are dark, with one.
	Blackout Seconds
	// SenderRetired is the time that a routine re-key takes.
	SenderRetired Seconds
	// Picture is how long the cards that were issued, sold or refreshed wait.
	Picture Seconds
}

// foresee tells Foresee of a change that is about to be committed, if scramblers will act on it.
func (h *Headend) foresee(tx *store.Tx, s *state, before Mark) error {
	after := s.mark(tx.Revision())
	f := Forecast{Emergency: after.Emergencies != before.Emergencies}
	maps.DeleteFunc(after.Epochs, func(id uint16, epoch uint32) bool { return before.Epochs[id] == epoch })
	f.KeysChanged = len(after.Epochs) > 0
	rekeyed := after.Generation != before.Generation
	if !f.Emergency && !f.KeysChanged && !rekeyed && s.freshened == 0 {
		return nil
	}
	o, err := s.outlook(tx)
	if err != nil {
		return err
	}
	f.InEffect, f.Blackout = o.InEffect, o.EmergencyCost
	if rekeyed {
		f.Blackout = o.KeysPass + o.PairingsPass
	}
	if rekeyed && !f.Emergency {
		f.SenderRetired = o.KeysPass + 2*o.PairingsPass/rekeyingShare + inSeconds(seedsGivenOut)
	}
	if s.freshened > 0 {
		f.Picture = freshWait
	}
	if s.freshened > FreshCapacity(int(s.NextCard-s.firstValidCard()), o.EMMBitrate) {
		f.Picture = max(freshWait, o.KeysPass/keysShare)
	}
	h.Foresee(f)
	return nil
}
