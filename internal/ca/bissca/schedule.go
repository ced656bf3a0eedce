package bissca

import (
	"slices"
	"time"

	"github.com/keyladder/keyladder/ts"
)

const (
	// keyLife is how long a session key is used when no receiver is removed.
	keyLife = time.Minute
	// emmInterval is the standard's least time between repeats. It stands between
	// any two tables here, so that more receivers take longer and not more bitrate.
	emmInterval = 200 * time.Millisecond
	// emmChangeInterval leaves a receiver time for its RSA between two versions.
	emmChangeInterval = 2 * time.Second
	// announcedPasses lets a receiver miss two EMMs and still have a key in time.
	announcedPasses = 3
	// onAirDelay is the longest that the scrambler keeps an EMM waiting.
	onAirDelay = 1500 * time.Millisecond
	// vacateTime is enough for every ECM to be made anew and sent.
	vacateTime = 2 * ecmDelay
)

// A phase is a step in the change of session key. Of the two keys in the EMM one
// is in use and the other is idle.
type phase uint8

const (
	steady     phase = iota
	vacating         // ECMs that still have the idle key are made anew
	announcing       // a new key has taken the idle one's place in the EMM
	settling         // the last pass of that is on its way out
)

// A schedule decides which session keys are in the EMM, and which seals the ECMs.
// It knows only stream time.
type schedule struct {
	session   Session
	data      sessionData
	receivers []PublicKey
	newcomers bool // some of them are not in the tables yet
	welcoming bool // some are, and have not seen an ECM change since

	phase         phase
	since         time.Duration // the start of the phase
	inUse, newest uint8         // parities
	exposed       [2]bool       // the key is known to a receiver that was removed

	revision, emergencies uint64 // for ca.State

	version     uint8
	tables      [][]byte // in packets
	sent        int      // tables, of this version
	publishedAt time.Duration
	due         time.Duration
}

func newSchedule(session Session, flags Flags, receivers []PublicKey) *schedule {
	s := &schedule{session: session, receivers: receivers, version: anyVersion(), due: emmInterval}
	s.data = sessionData{[2]sessionKey{newSessionKey(), newSessionKey()}, flags}
	s.publish(0)
	return s
}

func (s *schedule) keyInUse() (parity uint8, key sessionKey) { return s.inUse, s.data.keys[s.inUse] }

// entitle takes the whole list of receivers.
func (s *schedule) entitle(receivers []PublicKey) {
	if hasStranger(s.receivers, receivers) {
		s.exposed = [2]bool{true, true}
	}
	s.newcomers = s.newcomers || hasStranger(receivers, s.receivers)
	s.receivers = receivers
}

func hasStranger(these, known []PublicKey) bool {
	return slices.ContainsFunc(these, func(key PublicKey) bool {
		return !slices.ContainsFunc(known, func(other PublicKey) bool { return other.ID == key.ID })
	})
}

// next returns the table that is due, if one is.
func (s *schedule) next(now time.Duration) []byte {
	if now < s.due {
		return nil
	}
	s.due = now + emmInterval
	s.advance(now)
	if s.newcomers && s.mayPublish(now) {
		s.publish(now)
	}
	table := s.tables[s.sent%len(s.tables)]
	s.sent++
	if s.welcoming && s.sent >= announcedPasses*len(s.tables) {
		// A receiver may not look again at an ECM that came before its key.
		s.welcoming = false
		s.emergencies++
	}
	return table
}

// advance never starts an announcement again for a later removal. With a steady
// flow of them it would not end, and nobody would be shut out.
func (s *schedule) advance(now time.Duration) {
	idle, elapsed := s.inUse^1, now-s.since
	switch s.phase {
	case steady:
		if s.exposed[s.inUse] || elapsed >= keyLife {
			s.revision++
			s.phase, s.since = vacating, now
		}
	case vacating:
		if elapsed >= vacateTime && s.mayPublish(now) {
			s.data.keys[idle], s.exposed[idle], s.newest = newSessionKey(), false, idle
			s.publish(now)
			s.phase, s.since = announcing, now
		}
	case announcing:
		if s.sent >= announcedPasses*len(s.tables) {
			s.phase, s.since = settling, now
		}
	case settling:
		if elapsed >= onAirDelay {
			s.switchKeys()
			s.phase, s.since = steady, now
		}
	}
}

func (s *schedule) switchKeys() {
	if s.exposed[s.inUse] {
		s.emergencies++ // the removed receiver has both control words
	}
	s.inUse ^= 1
}

// mayPublish holds a new version back until every receiver has had this one. One
// that announces a key stays until the key is in use.
func (s *schedule) mayPublish(now time.Duration) bool {
	return s.inUse == s.newest && now-s.publishedAt >= emmChangeInterval && s.sent >= len(s.tables)
}

// publish makes a new version of the EMM.
func (s *schedule) publish(now time.Duration) {
	plain := s.data.marshal(s.newest)
	var entries []Entry
	for _, receiver := range s.receivers {
		sealed, err := receiver.seal(plain)
		if err != nil {
			panic(err) // each key was tried when it was read
		}
		entries = append(entries, Entry{receiver.ID, sealed})
	}
	lists := slices.Collect(slices.Chunk(entries, entriesPerTable))
	if lists == nil {
		lists = [][]Entry{nil} // tells the last receiver that it is out
	}
	s.version++
	s.welcoming = s.welcoming || s.newcomers
	s.tables, s.sent, s.publishedAt, s.newcomers = nil, 0, now, false
	for i, list := range lists {
		m := EMM{Session: s.session, Version: s.version, Table: uint8(tableEMM + i), LastTable: uint8(tableEMM + len(lists) - 1), Entries: list}
		s.tables = append(s.tables, ts.AppendSections(nil, 0, m.marshal()))
	}
}
