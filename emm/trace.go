package emm

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"slices"

	"golang.org/x/crypto/cryptobyte"

	"github.com/keyladder/keyladder/ecm"
	"github.com/keyladder/keyladder/internal/format/casection"
)

const (
	traceEntriesPerSection = 44 // which fill five packets
	keptTraceKeys          = 4
)

// A TraceKey opens one of the two variants of a service that is being traced,
// for one round. A card is given only one, and cannot tell which another card has.
type TraceKey struct {
	Round  uint32
	Secret ecm.PackageSecret
}

// Bind returns the key under which the variant's ECM is sealed for the cards of a
// package, so that it takes both keys to open it.
func (k TraceKey) Bind(key ecm.PackageKey) ecm.PackageKey {
	mac := hmac.New(sha256.New, k.Secret[:])
	mac.Write([]byte("keyladder/1 variant\x00"))
	mac.Write(key.Secret[:])
	return ecm.PackageKey{ID: key.ID, Secret: ecm.PackageSecret(mac.Sum(nil))}
}

// A CardRange is the card numbers from First to Last.
type CardRange struct{ First, Last CardNumber }

func (r CardRange) has(n CardNumber) bool { return r.First <= n && n <= r.Last }

// subtree returns the subset that holds just the range, if that is a subtree other than the whole tree.
func (r CardRange) subtree() (s subset, ok bool) {
	size := r.Last - r.First + 1
	if r.Last < r.First || r.Last > MaxCard || size > MaxCard || size&(size-1) != 0 || r.First%size != 0 {
		return 0, false
	}
	top := r.First.leaf() / node(size)
	return newSubset(top/2, top^1), true
}

// A TraceGroup is cards that get the same trace key. Their count is a power of
// two below 2²⁴, and their first number a multiple of that.
type TraceGroup struct {
	Cards  CardRange
	Secret ecm.PackageSecret
}

// SealTraceKeys returns the EMMs that give a round's keys to the cards that this
// issuer has made, which are those in issued. Each group has an entry of its own
// with no label, since a merged cover would show who shares a variant.
func (i *Issuer) SealTraceKeys(round uint32, issued CardRange, groups []TraceGroup) ([][]byte, error) {
	var entries []byte
	for _, g := range groups {
		s, ok := g.Cards.subtree()
		if !ok {
			return nil, fmt.Errorf("the cards from %d to %d are no subtree", g.Cards.First, g.Cards.Last)
		}
		if max(g.Cards.First, issued.First) <= min(g.Cards.Last, issued.Last) {
			entries = i.appendEntry(entries, s, g.Secret)
		}
	}
	var sections [][]byte
	for some := range slices.Chunk(entries, traceEntriesPerSection*entrySize) {
		b := casection.Begin(byte(KindTraceKeys), i.headend, 4+4+4+1+len(some))
		b = binary.BigEndian.AppendUint32(b, round)
		b = binary.BigEndian.AppendUint32(b, uint32(issued.First))
		b = binary.BigEndian.AppendUint32(b, uint32(issued.Last))
		sections = append(sections, append(append(b, byte(len(some)/entrySize)), some...))
	}
	return sections, nil
}

func (e *EMM) parseTraceKeys(s cryptobyte.String) bool {
	return s.ReadUint32(&e.Round) && s.ReadUint32((*uint32)(&e.Issued.First)) && s.ReadUint32((*uint32)(&e.Issued.Last)) &&
		e.readEntries(&s) && s.Empty()
}

// learnTraceKey needs no signature: a forged key only fails to open the signed ECM,
// and the next true one takes its place.
func (s *cardState) learnTraceKey(card CardNumber, e *EMM) bool {
	if !e.Issued.has(card) {
		return false
	}
	secret, member := s.unwrap(card, e)
	key := TraceKey{e.Round, secret}
	if !member || slices.Contains(s.traceKeys, key) {
		return false
	}
	s.traceKeys = append(s.traceKeys[max(len(s.traceKeys)+1-keptTraceKeys, 0):], key)
	return true
}

// openWith tries a package key as it is, and then bound to the trace key of the ECM's round.
func (s *cardState) openWith(key ecm.PackageKey, e *ecm.ECM) (ecm.Seeds, error) {
	seeds, err := e.Open(key)
	for _, trace := range s.traceKeys {
		if err != nil && trace.Round == e.Period {
			seeds, err = e.Open(trace.Bind(key))
		}
	}
	return seeds, err
}
