package emm

import (
	"encoding/binary"
	"errors"
	"fmt"

	"golang.org/x/crypto/cryptobyte"

	"github.com/keyladder/keyladder/ecm"
	"github.com/keyladder/keyladder/klad"
)

const cardVersion = 1

// The links that a card can lack.
var (
	ErrNoCard       = errors.New("no card for this head-end")
	ErrNotPaired    = errors.New("not paired yet")
	ErrNotEntitled  = errors.New("not entitled")
	ErrNoSenderKeys = errors.New("no sender keys yet")
)

// CardInfo is the part of a card that is no secret.
type CardInfo struct {
	SystemID uint16 // the head-end's CA_system_id
	Headend  ecm.HeadendID
	Number   CardNumber
	Chip     klad.ChipID
}

// Card holds a CA client's secrets for one head-end, and what it has learned
// from EMMs. It is for one goroutine at a time.
type Card struct {
	info CardInfo
	// state is a function because fmt can print any field, but cannot look into one.
	state func() *cardState
}

type cardState struct {
	key    [16]byte
	labels cardLabels

	pairings memory[pairing]
	packages map[uint16]memory[ecm.PackageKey]
	sets     []senderSet // the one last seen comes last
	waiting  [][]byte    // package-key EMMs that came before the pairing with their signer

	traceKeys []TraceKey // the newest comes last
}

type pairing struct {
	klad.Pairing
	strict bool // good only for signed ECMs
}

func newCard(info CardInfo, state *cardState) *Card {
	state.packages = map[uint16]memory[ecm.PackageKey]{}
	return &Card{info, func() *cardState { return state }}
}

// ParseCard reads what [Card.Bytes] wrote. The card has learned nothing yet.
func ParseCard(data []byte) (*Card, error) {
	s := cryptobyte.String(data)
	var version uint8
	if s.ReadUint8(&version) && version != cardVersion {
		return nil, fmt.Errorf("card: %w %d", klad.ErrVersion, version)
	}
	var info CardInfo
	state := new(cardState)
	ok := s.ReadUint16(&info.SystemID) && s.CopyBytes(info.Headend[:]) &&
		s.ReadUint32((*uint32)(&info.Number)) && info.Number.valid() &&
		s.CopyBytes(info.Chip[:]) && s.CopyBytes(state.key[:])
	for i := range state.labels {
		ok = ok && s.CopyBytes(state.labels[i][:])
	}
	if !ok || !s.Empty() {
		return nil, fmt.Errorf("card: %w", klad.ErrMalformed)
	}
	return newCard(info, state), nil
}

// Bytes returns the card as it was issued, secrets and all.
func (c *Card) Bytes() []byte {
	state := c.state()
	b := binary.BigEndian.AppendUint16([]byte{cardVersion}, c.info.SystemID)
	b = append(b, c.info.Headend[:]...)
	b = binary.BigEndian.AppendUint32(b, uint32(c.info.Number))
	b = append(b, c.info.Chip[:]...)
	b = append(b, state.key[:]...)
	for _, l := range &state.labels {
		b = append(b, l[:]...)
	}
	return b
}

// Info says whose card this is.
func (c *Card) Info() CardInfo { return c.info }
