package operator

import (
	"time"

	"github.com/keyladder/keyladder/internal/operator/store"
)

const (
	// On a quiet timetable, cancellations are gathered for this many slots, up to a limit.
	gatherSlots    = 10
	maxQuietGather = 20 * time.Second
	// On a busy one, new keys take one part in this many of the time.
	busyParts = 3
)

// gather returns the least time from a package's last key to the next, for cancellations.
//
// Unless the operator has set it, it leaves room for the keys that do not change, which
// a decoder that was off waits for. A pass of all keys is the most that this takes:
// every package then goes out once in that time, whether it has a new key or not.
func (p pace) gather(tx *store.Tx, s *state, next store.Rotation) (time.Duration, error) {
	if p.Gather != store.Automatic {
		return p.Gather, nil
	}
	bytes, err := s.allKeyBytes(tx)
	if err != nil {
		return 0, err
	}
	pass := p.timeToAnnounce(bytes, p.planned)
	recent, err := tx.Timetable(tx.Now().Add(-pass))
	slots := map[uint16]time.Duration{}
	for _, r := range append(recent, next) {
		slots[r.Key.ID.Package] = r.Slot
	}
	var busy time.Duration
	for _, slot := range slots {
		busy += slot
	}
	return max(min(gatherSlots*next.Slot, maxQuietGather), min(busyParts*busy, pass)), err
}

// allKeyBytes reads the members of every package, once in a transaction.
func (s *state) allKeyBytes(tx *store.Tx) (int, error) {
	if s.keyBytes > 0 {
		return s.keyBytes, nil
	}
	for _, p := range s.packages {
		members, err := tx.Members(p.ID)
		if err != nil {
			return 0, err
		}
		s.keyBytes += KeyBytes(members)
	}
	return s.keyBytes, nil
}
