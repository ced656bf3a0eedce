package operator

import (
	"context"
	"slices"
	"time"

	"github.com/keyladder/keyladder/ecm"
	"github.com/keyladder/keyladder/internal/operator/store"
	"github.com/keyladder/keyladder/klad"
)

// The head-end gives each new package key a slot in one timetable. Scramblers that
// follow it announce the same keys at the same time, with no link between them.
const (
	// Closing is how long before its slot a key is final, so that every scrambler
	// has read it by then. Until then a further change takes the key's place.
	Closing = time.Second
	// KeptKeys is how many keys of a package are kept, and named in one ECM at most.
	KeptKeys = 16

	timetableGrain  = time.Millisecond
	promptShutOut   = 55 * time.Second // with two crypto-periods and some slack, 90 s
	longestPromptly = 10 * time.Second // with longer slots, that is out of reach anyway
	leastPatience   = 4 * time.Second
)

// A cause is why a package gets a new key.
type cause int

const (
	ordered   cause = iota // by the operator, who expects no wait
	cancelled              // a card has left, and others may follow
)

// drawKey gives a package its next key.
func drawKey(tx *store.Tx, p *keyedPackage) error {
	order, err := tx.SplitInForce(p.ID)
	if err != nil {
		return err
	}
	secret := klad.NewSecret()
	p.Epoch += uint32(order.Split.Count())
	p.key = ecm.PackageKey{ID: ecm.KeyID{Package: p.ID, Epoch: p.Epoch}, Secret: ecm.PackageSecret(secret[:])}
	if err := tx.PutSecret(packageSecret(p.ID), secret); err != nil {
		return err
	}
	if len(order.Split) > 0 {
		if err := tx.AddShares(p.key.ID, order.Split.Shares(p.key)); err != nil {
			return err
		}
	}
	return tx.PutPackage(p.Package)
}

// rotate gives a package a new key, and keeps the old one for the cards that lack the new.
//
// Even a cancellation that is gathered draws a key, in place of the one that waits:
// that may have been handed over with the card, or aired early into a file.
func rotate(tx *store.Tx, s *state, p *keyedPackage, why cause) error {
	now := tx.Now()
	last, found, err := tx.NewestRotation(p.ID)
	if err != nil {
		return err
	}
	waits := !isFinal(last, now)
	next := store.Rotation{Since: now}
	switch {
	case waits:
		next, err = last, tx.DeleteRotation(last.Key.ID)
	case !found:
		err = tx.PutRotation(store.Rotation{Key: p.key})
	}
	if err != nil {
		return err
	}
	if err := drawKey(tx, p); err != nil {
		return err
	}
	next.Key = p.key
	if waits && why == cancelled {
		return tx.PutRotation(next)
	}
	return schedule(tx, s, next, last, why, now)
}

// schedule gives a key the first slot that it may have.
func schedule(tx *store.Tx, s *state, next, last store.Rotation, why cause, now time.Time) error {
	id := next.Key.ID.Package
	pace, err := readPace(tx, s, now)
	if err != nil {
		return err
	}
	members, err := tx.Members(id)
	if err != nil {
		return err
	}
	taken, err := tx.Timetable(now)
	if err != nil {
		return err
	}
	next.Due, next.Slot = now, max(pace.timeToAnnounce(KeyBytes(members), pace.planned).Truncate(timetableGrain), timetableGrain)
	if why == cancelled && !last.Due.IsZero() {
		interval, err := pace.gather(tx, s, next)
		if err != nil {
			return err
		}
		next.Due = later(now, last.Due.Add(interval))
	}
	for _, other := range taken {
		if other.Key.ID.Package == id {
			next.Due = later(next.Due, other.End())
		}
	}
	next.Due = next.Due.Truncate(timetableGrain)
	for _, r := range insert(taken, next, now) {
		if err := tx.PutRotation(r); err != nil {
			return err
		}
	}
	return tx.TrimRotations(id, KeptKeys)
}

// insert puts a key at the first free moment from its Due on, and returns it with the
// keys that must move up to make room. Gaps that are too short would otherwise go to waste.
func insert(taken []store.Rotation, next store.Rotation, now time.Time) (changed []store.Rotation) {
	for len(taken) > 0 && (!taken[0].Due.After(next.Due) || isFinal(taken[0], now)) {
		if taken[0].Due.Before(next.End()) {
			next.Due = later(next.Due, taken[0].End())
		}
		taken = taken[1:]
	}
	changed = append(changed, next)
	for _, other := range taken {
		free := changed[len(changed)-1].End()
		if !other.Due.Before(free) {
			break
		}
		other.Due = free
		changed = append(changed, other)
	}
	return changed
}

// isFinal reports whether scramblers may have begun a key, or are about to.
func isFinal(r store.Rotation, now time.Time) bool { return !r.Due.After(now.Add(Closing)) }

// firstGap returns the first time from earliest on at which a timetable is free for long enough.
func firstGap(taken []store.Rotation, earliest time.Time, length time.Duration) time.Time {
	for _, other := range taken {
		if other.Due.Before(earliest.Add(length)) {
			earliest = later(earliest, other.End())
		}
	}
	return earliest
}

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}

// Patience is for how long, from the start of a key's slot, the key before it may
// wait for a second pass. The first pass it awaits however long that takes.
func Patience(r store.Rotation) time.Duration {
	gathered := r.Due.Sub(r.Since)
	patience := max(promptShutOut-gathered, leastPatience)
	if r.Slot > longestPromptly || gathered > promptShutOut+longestPromptly {
		return max(patience, 2*r.Slot+leastPatience)
	}
	return patience
}

// BringForward closes rotations that a scrambler has begun ahead of the timetable,
// as it does in a file, so that other scramblers announce those very keys too.
// emergencies is the count that the scrambler knew: a later one has overtaken them.
func BringForward(tx *store.Tx, early []store.Rotation, emergencies uint64) error {
	keys, err := ReadKeys(tx)
	if err != nil || keys.Emergencies != emergencies {
		return err
	}
	for _, r := range early {
		if !slices.ContainsFunc(keys.Packages, func(p KeyedPackage) bool { return p.ID == r.Key.ID.Package && p.Epoch >= r.Key.ID.Epoch }) {
			continue
		}
		if r.Due.After(tx.Now()) {
			r.Due = tx.Now()
		}
		if err := tx.PutRotation(r); err != nil {
			return err
		}
	}
	return nil
}

// SetPace changes the operator's choices, for the keys that are drawn from now on.
func (h *Headend) SetPace(ctx context.Context, change func(*store.Pace)) error {
	return h.update(ctx, &Entry{Action: "headend set"}, func(tx *store.Tx, _ *state) error {
		pace, err := tx.Pace()
		if err != nil {
			return err
		}
		change(&pace)
		return tx.PutPace(pace)
	})
}
