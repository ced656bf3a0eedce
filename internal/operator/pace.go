package operator

import (
	"time"

	"github.com/keyladder/keyladder/internal/operator/store"
)

// What the head-end and its scramblers must agree on about the use of the EMM bitrate.
const (
	// DefaultEMMBitrate is the most that a carousel uses unless told otherwise, in bit/s.
	DefaultEMMBitrate = 200_000
	// FreshTime is how long a card stays in the lane for fresh cards, which turns once in FreshTurn.
	FreshTime, FreshTurn = time.Hour, 7500 * time.Millisecond
	// Packing is the share of the EMM bitrate that is left for sections.
	Packing = 0.95
	// PairingBytes is the size of the pairing of an X25519 chip.
	PairingBytes = 235
	// FreshKeyBytes is about what the keys of a fresh card add to its pairing.
	FreshKeyBytes = 85

	// An announcement takes all but this share of what the fresh cards leave.
	backgroundShare = 0.04
	leastShare      = 0.2
	// A report of a scrambler's bitrate counts for this long.
	reportTime = 24 * time.Hour
)

// FreshCapacity is how many cards the lane for fresh cards takes, where the bitrate allows.
func FreshCapacity(cards, bitrate int) int { return max(100, cards/1000, bitrate/2000) * 11 / 10 }

// KeyBytes estimates the size of the EMMs that give a key to the members of a
// package, without the cost of finding their cover.
func KeyBytes(members store.Members) int {
	const (
		subsetsPerRun   = 1.12 // for a random third of the cards; from 1.03 for few to 1.25 for nearly all
		subsetBytes     = 22.6 // with its share of a full section's header and signature
		sectionOverhead = 115
	)
	runs := members.Runs()
	if runs == 0 {
		return 0
	}
	return int(float64(runs)*subsetsPerRun*subsetBytes) + (1+8*len(members)/BlockCards)*sectionOverhead
}

// BlockCards is how many consecutive cards are given a key by one cover.
const BlockCards = 4096

// A pace is how fast keys can be announced.
type pace struct {
	store.Pace
	planned    int // the bitrate of the timetable
	slowest    int // the bitrate to expect
	freshCards int
}

// readPace takes the bitrate from the operator, or else from the scramblers. Theirs
// never slows the timetable below the default: one slow trial must not hold up the others.
func readPace(tx *store.Tx, s *state, now time.Time) (p pace, err error) {
	if p.Pace, err = tx.Pace(); err != nil {
		return p, err
	}
	airings, err := ReadAirings(tx)
	if err != nil {
		return p, err
	}
	for _, a := range airings {
		if now.Sub(a.Reported) < reportTime && (p.slowest == 0 || a.Bitrate < p.slowest) {
			p.slowest = a.Bitrate
		}
	}
	cards := int(s.NextCard - s.firstValidCard())
	switch {
	case p.EMMBitrate != store.Automatic:
		p.planned, p.slowest = p.EMMBitrate, p.EMMBitrate
	case p.slowest > 0:
		p.planned = max(p.slowest, DefaultEMMBitrate)
	default: // a bit per second for each card is what the manual advises
		p.planned = max(cards, DefaultEMMBitrate)
		p.slowest = p.planned
	}
	p.freshCards, err = tx.CountFreshCards(now.Add(-FreshTime), FreshCapacity(cards, p.planned))
	return p, err
}

// spare returns the bytes of sections that a bitrate carries in a second, beside the fresh cards.
func (p pace) spare(bitrate int) float64 {
	all := Packing * float64(bitrate) / 8
	fresh := float64(p.freshCards*(PairingBytes+FreshKeyBytes)) / FreshTurn.Seconds()
	return max(all-fresh, leastShare*all)
}

func (p pace) timeToAnnounce(bytes, bitrate int) time.Duration {
	return time.Duration(float64(bytes) / (p.spare(bitrate) * (1 - backgroundShare)) * float64(time.Second))
}
