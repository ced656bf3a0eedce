package doubling

import (
	"bytes"

	"github.com/keyladder/keyladder/ecm"
	"github.com/keyladder/keyladder/internal/ca"
	"github.com/keyladder/keyladder/internal/stream"
	"github.com/keyladder/keyladder/klad"
	"github.com/keyladder/keyladder/ts"
)

// An Outcome is what has become of a packet of copy 0.
type Outcome uint8

// The outcomes.
const (
	Restored  Outcome = iota // it is on the main PID, with the payload of the decoder's own copy
	Waiting                  // what it needs may yet come
	LacksKey                 // of its round
	LacksCopy                // the decoder has variant 1, and that packet was lost
)

// A Merger is the descrambler's half, for one layout.
type Merger struct {
	Layout
	engine *stream.Engine
	client ca.Client

	assembler ts.Assembler
	own       *variant // nil while no ECM of the round on air has opened
	hadKey    bool
	overdue   bool // it has waited for a key in vain, and waits no more until it has one

	keySearch  keySearch
	copySearch search
}

// A variant is the one whose ECM the card has opened.
type variant struct {
	section []byte
	which   int
	keys    ca.Keys
	era     stream.Era // in which it was last seen on air
}

// NewMerger returns one that takes its keys from a client.
func NewMerger(engine *stream.Engine, client ca.Client, layout Layout) *Merger {
	return &Merger{Layout: layout, engine: engine, client: client}
}

// Close frees the chip's slots.
func (m *Merger) Close() {
	if m.own != nil {
		m.client.Release(m.own.keys)
	}
	m.own = nil
}

// IsJoining reports whether the decoder has yet to get its first variant, and has not waited for one in vain.
func (m *Merger) IsJoining() bool { return !m.hadKey && !m.overdue }

// TakeKeys takes each packet of the PID of the keys, in order.
func (m *Merger) TakeKeys(p ts.Packet) {
	m.assembler.Push(p, func(section ts.Section) { m.take(section, headerOf(section)) })
}

// headerOf returns nil for a section that is no ECM.
func headerOf(section ts.Section) *ecm.Header {
	parsed, err := ecm.Parse(section)
	if err != nil {
		return nil
	}
	return &parsed.Header
}

// take reports whether the section was the ECM of the decoder's variant.
func (m *Merger) take(section ts.Section, header *ecm.Header) (opened bool) {
	if header == nil {
		m.client.HandleEMM(section)
		return false
	}
	if m.own != nil && bytes.Equal(section, m.own.section) {
		m.own.era = m.engine.Era()
		return true
	}
	keys, err := m.client.OpenECM(section)
	if err != nil {
		if m.own != nil && m.own.keys.Period != header.Period {
			m.Close()
		}
		return false // as one of the two always does
	}
	m.Close()
	m.own, m.hadKey, m.overdue = &variant{section: bytes.Clone(section), keys: keys, era: m.engine.Era()}, true, false
	if header.Toggle {
		m.own.which = 1
	}
	return true
}

// Restore takes a packet of copy 0 that is to leave. If that is Restored, it is yet to be descrambled with the slot.
func (m *Merger) Restore(p ts.Packet) (klad.Slot, Outcome) {
	if outcome := m.findKey(p); outcome != Restored {
		return 0, outcome
	}
	if m.own.which == 1 {
		if outcome := m.findCopy(p); outcome != Restored {
			return 0, outcome
		}
	}
	p.SetPID(m.Main)
	return m.own.keys.Current, Restored
}

// GiveUp ends the wait of the packet that is to leave.
func (m *Merger) GiveUp() {
	if m.copySearch.isFor(m.engine) {
		m.copySearch.over = true
	} else {
		m.overdue = true
	}
}
