package bissca

import "bytes"

// A standing is what a session's EMMs have said of one receiver, from the least
// to the most.
type standing uint8

const (
	waiting    standing = iota // not all of them have come
	unlisted                   // none has an entry for it
	unreadable                 // its entry does not open
	entitled
)

// A place is one section of one table.
type place struct{ table, number uint8 }

// An entitlement is one receiver's part in one session. It has keys only while it
// is entitled: an ECM has no checksum, so a key that has been replaced unseen
// would turn the picture into noise.
type entitlement struct {
	standing standing
	keys     [2]sessionKey
	sealed   []byte // the entry that was opened last
	err      error  // why that is unreadable

	entry place // where it was last listed; zero once it has gone from there
	// The sections that came without it since then, and the number that each table has.
	without  map[place]bool
	sections map[uint8]int

	flags    Flags
	reported bool // flags have been logged
}

func (e *entitlement) listedIn(m *EMM) {
	e.entry, e.without, e.sections = place{m.Table, m.Number}, nil, nil
}

// notListedIn ends the entitlement only after a whole round with no entry, since
// that moves to another table when the list changes.
func (e *entitlement) notListedIn(m *EMM) {
	here := place{m.Table, m.Number}
	if e.entry != (place{}) && !m.Displaces(e.entry.table, e.entry.number) {
		return
	}
	if e.entry = (place{}); e.without == nil {
		e.without, e.sections = map[place]bool{}, map[uint8]int{}
	}
	e.without[here], e.sections[m.Table] = true, int(m.LastSection)+1
	for table := uint8(tableEMM); table <= m.LastTable; table++ {
		for number := range max(e.sections[table], 1) {
			if !e.without[place{table, uint8(number)}] {
				return
			}
		}
	}
	e.standing, e.keys, e.sealed = unlisted, [2]sessionKey{}, nil
}

// take keeps a key that the entry leaves out: some senders give one at a time.
func (e *entitlement) take(sealed []byte, data sessionData, err error) {
	if e.sealed, e.err = bytes.Clone(sealed), err; err != nil {
		e.standing, e.keys = unreadable, [2]sessionKey{}
		return
	}
	e.standing = entitled
	for parity, key := range data.keys {
		if key != nil {
			e.keys[parity] = key
		}
	}
}

// lack says why there is no key for an ECM.
func (e *entitlement) lack() string {
	switch e.standing {
	case unlisted:
		return "the EMMs do not list it; have the sender add its public key"
	case unreadable:
		return "its entry in the EMM does not open (" + e.err.Error() + ")"
	case entitled:
		return "no EMM has had the session key in use"
	default:
		return "its EMM has not come; wait for it, or check that the EMM PID gets through"
	}
}
