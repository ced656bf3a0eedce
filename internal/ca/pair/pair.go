// Package pair lets two scramblers of one head-end use the same keys, with no
// link between them. Each numbers the crypto-periods by its wall clock, and
// derives the seed of each number from a secret of the head-end.
package pair

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/keyladder/keyladder/internal/ca"
	"github.com/keyladder/keyladder/internal/message/fault"
	"github.com/keyladder/keyladder/klad"
)

const (
	// notice is the time that both scramblers get to hear of a new era.
	notice        = 3 * time.Second
	maxNameLength = 64
)

// Terms are what the two scramblers must be given alike.
type Terms struct {
	Name         string
	Algorithm    klad.Algorithm
	CryptoPeriod time.Duration
}

// Tolerance is how far the two may differ, in their clocks and in the delay of
// their inputs together. An ECM changes in the middle of a period and holds the
// keys on both sides of the period's end. That leaves half a period, and half of
// that is for getting the ECM on air and through a decoder.
func (t Terms) Tolerance() time.Duration { return t.CryptoPeriod / 4 }

// Check refuses terms on which no pair can work.
func (t Terms) Check(ecmInterval time.Duration) error {
	unprintable := func(r rune) bool { return !unicode.IsPrint(r) || r == utf8.RuneError }
	switch length := utf8.RuneCountInString(t.Name); {
	case length == 0, length > maxNameLength:
		return fault.Invalidf("a pair's name has 1 to %d characters; give both scramblers the same one", maxNameLength)
	case strings.TrimSpace(t.Name) != t.Name, strings.ContainsFunc(t.Name, unprintable):
		return fault.Invalidf("the pair's name %+q has characters that cannot be seen, so the other's may differ; leave them out", t.Name)
	case ecmInterval > t.Tolerance():
		return fault.Invalidf("a pair needs four ECMs in a crypto-period, or a decoder may miss one at a switch; "+
			"make the period %v or longer, or the ECM interval %v or shorter", 4*ecmInterval, t.Tolerance())
	}
	return nil
}

// appendTo writes the terms so that no others give the same bytes.
func (t Terms) appendTo(dst []byte) []byte {
	dst = append(binary.BigEndian.AppendUint16(dst, uint16(len(t.Name))), t.Name...)
	return binary.BigEndian.AppendUint64(append(dst, byte(t.Algorithm)), uint64(t.CryptoPeriod))
}

// A Member is one scrambler's part in a pair, and is a [ca.Schedule].
type Member struct {
	terms    Terms
	readEras func() []ca.Era
	log      *slog.Logger

	mu    sync.Mutex
	clock clock
	pace  pace
	eras  []ca.Era // oldest first, with those that the head-end has forgotten
}

// Join starts a member on terms that have been checked. The head-end's eras must
// be given oldest first, at least one, and without blocking.
func Join(terms Terms, eras func() []ca.Era, log *slog.Logger) (*Member, error) {
	return join(terms, eras, log, systemClock())
}

func join(terms Terms, eras func() []ca.Era, log *slog.Logger, c clock) (*Member, error) {
	m := &Member{terms: terms, readEras: eras, log: log, clock: c, eras: slices.Clone(eras())}
	// A clock that was never set would bring back periods, and so seeds, of the past.
	if now, since := m.clock.now(), m.eras[0].Since; since.Sub(now) > terms.Tolerance()+notice {
		return nil, fmt.Errorf("this machine's clock says %s, but the head-end's keys were made at %s; a pair goes by the clock, so set it",
			now.UTC().Format(time.RFC3339), since.UTC().Format(time.RFC3339))
	}
	return m, nil
}

// At implements [ca.Schedule].
func (m *Member) At(streamTime, held time.Duration) (number uint32, elapsed time.Duration) {
	m.mu.Lock()
	defer m.mu.Unlock()
	wasLost := m.clock.ahead > m.terms.Tolerance()
	now := m.clock.now()
	if m.clock.ahead > m.terms.Tolerance() && !wasLost {
		m.log.Warn(setBack(m.clock.ahead).Error())
	}
	if m.pace.observe(streamTime, now) {
		m.log.Warn(errNotLive.Error())
	}
	arrival, length := now.Add(-held).UnixNano(), int64(m.terms.CryptoPeriod)
	return uint32(arrival / length), time.Duration(arrival % length)
}

// Period implements [ca.Schedule].
func (m *Member) Period(service uint16, number uint32) ca.Period {
	m.mu.Lock()
	defer m.mu.Unlock()
	length := int64(m.terms.CryptoPeriod)
	// Numbers wrap at 32 bits, but what a seed is derived from must not.
	present := m.clock.last.UnixNano() / length
	whole := present + int64(int32(number-uint32(present)))
	// A period's seed is given out during the period before it.
	era := m.eraAt(time.Unix(0, (whole-1)*length).Add(-notice))

	message := m.terms.appendTo([]byte("keyladder/1 pair seed\x00"))
	message = binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint16(message, service), uint64(whole))
	mac := hmac.New(sha256.New, era.Secret[:])
	mac.Write(message)
	return ca.Period{Number: number, Algorithm: m.terms.Algorithm, Seed: klad.Seed(mac.Sum(nil)), Senders: era.Senders}
}

// eraAt returns the last era that had begun at t, or else the oldest that is known.
func (m *Member) eraAt(t time.Time) ca.Era {
	listed := m.readEras()
	forgotten := slices.DeleteFunc(m.eras, func(era ca.Era) bool { return !era.Since.Before(listed[0].Since) })
	m.eras = append(forgotten, listed...)
	for _, era := range slices.Backward(m.eras) {
		if !era.Since.After(t) {
			return era
		}
	}
	return m.eras[0]
}
