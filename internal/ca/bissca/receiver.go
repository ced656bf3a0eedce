package bissca

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"strings"

	"github.com/keyladder/keyladder/emm"
	"github.com/keyladder/keyladder/internal/ca"
	"github.com/keyladder/keyladder/internal/cipher/payload"
	"github.com/keyladder/keyladder/klad"
)

// maxSessions bounds the memory that a hostile stream can take, for each key.
const maxSessions = 256

// A Receiver is a [ca.Client] with one or more key pairs.
type Receiver struct {
	log     *slog.Logger
	holders []*holder
	words   []*payload.Key // by slot
	free    []klad.Slot
}

var (
	_ ca.Client       = (*Receiver)(nil)
	_ ca.BreakWatcher = (*Receiver)(nil)
)

// A holder is one key pair, and what the EMMs have told it.
type holder struct {
	key      PrivateKey
	sessions map[Session]*entitlement
}

// NewReceiver returns a receiver that has seen no EMM. It logs the entitlement
// flags of each session, and again when they change.
func NewReceiver(keys []PrivateKey, log *slog.Logger) *Receiver {
	r := &Receiver{log: cmp.Or(log, slog.New(slog.DiscardHandler))}
	for _, key := range keys {
		r.holders = append(r.holders, &holder{key, map[Session]*entitlement{}})
	}
	return r
}

// Handles implements [ca.Client].
func (*Receiver) Handles(systemID uint16) bool { return systemID == SystemID }

// HandleEMM implements [ca.Client].
func (r *Receiver) HandleEMM(section []byte) (learned bool) {
	m, err := ParseEMM(section)
	if err != nil {
		return false // damaged, and it comes again
	}
	for _, h := range r.holders {
		learned = h.read(&m, r.log) || learned
	}
	return learned
}

func (h *holder) read(m *EMM, log *slog.Logger) (learned bool) {
	e := h.entitlement(m.Session)
	before, id := e.standing, h.key.Public.ID
	at := slices.IndexFunc(m.Entries, func(entry Entry) bool { return entry.Receiver == id })
	if at < 0 {
		e.notListedIn(m)
		return e.standing != before
	}
	e.listedIn(m)
	sealed := m.Entries[at].sealed
	if before != waiting && bytes.Equal(sealed, e.sealed) {
		return false
	}
	data, err := h.key.open(sealed)
	if e.take(sealed, data, err); err == nil && (!e.reported || e.flags != data.flags) {
		e.reported, e.flags = true, data.flags
		log.Info("entitled by BISS-CA", "ekid", id.String(), "session", m.ID, "network", m.Network, "flags", data.flags.String())
	}
	return true
}

func (h *holder) entitlement(session Session) *entitlement {
	if h.sessions[session] == nil {
		if len(h.sessions) == maxSessions {
			maps.DeleteFunc(h.sessions, func(_ Session, e *entitlement) bool { return e.standing != entitled })
		}
		if len(h.sessions) == maxSessions {
			clear(h.sessions) // those in use come round again
		}
		h.sessions[session] = new(entitlement)
	}
	return h.sessions[session]
}

// Break implements [ca.BreakWatcher]. A session key may have been replaced unseen.
func (r *Receiver) Break() {
	for _, h := range r.holders {
		for _, e := range h.sessions {
			*e = entitlement{reported: e.reported, flags: e.flags}
		}
	}
}

// OpenECM implements [ca.Client].
func (r *Receiver) OpenECM(section []byte) (ca.Keys, error) {
	e, err := ParseECM(section)
	if err != nil {
		return ca.Keys{}, err
	}
	key, err := r.sessionKey(&e)
	if err != nil {
		return ca.Keys{}, err
	}
	if len(r.free) == 0 && len(r.words) == klad.SlotCount {
		return ca.Keys{}, errors.New("all key slots are in use; choose fewer services")
	}
	words := e.open(key)
	return ca.Keys{Algorithm: klad.CISSA, Current: r.load(words[0]), Next: r.load(words[1]), HasNext: true, Unnumbered: true}, nil
}

func (r *Receiver) sessionKey(e *ECM) (sessionKey, error) {
	var ids []string
	var nearest entitlement
	for _, h := range r.holders {
		ids = append(ids, h.key.Public.ID.String())
		known := cmp.Or(h.sessions[e.Session], &entitlement{})
		if key := known.keys[e.KeyParity]; key != nil {
			return key, nil
		}
		if known.standing > nearest.standing {
			nearest = *known
		}
	}
	return nil, fmt.Errorf("the BISS-CA receiver %s is %w to %v: %s", strings.Join(ids, " or "), emm.ErrNotEntitled, e.Session, nearest.lack())
}

func (r *Receiver) load(word []byte) klad.Slot {
	key, _ := payload.NewKey(klad.CISSA, word) // fails only on a wrong length
	if len(r.free) == 0 {
		r.free, r.words = append(r.free, klad.Slot(len(r.words))), append(r.words, nil)
	}
	slot := r.free[len(r.free)-1]
	r.free, r.words[slot] = r.free[:len(r.free)-1], key
	return slot
}

// Release implements [ca.Client].
func (r *Receiver) Release(keys ca.Keys) { r.free = append(r.free, keys.Current, keys.Next) }

// NewBatch implements [ca.Client].
func (r *Receiver) NewBatch() ca.Batch { return &batch{receiver: r} }

type batch struct {
	receiver *Receiver
	payloads payload.Batch
}

func (b *batch) Add(slot klad.Slot, payload []byte) { b.payloads.Add(b.receiver.words[slot], payload) }

func (b *batch) Flush() error {
	b.payloads.Descramble()
	return nil
}
