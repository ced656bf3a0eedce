// Package simulcrypt joins CA systems at one scrambler, by ETSI TS 103 197.
//
// In the scrambler, an SCS is the link to one ECMG, and a Mux takes the EMMs of
// any EMMGs. A Generator serves a second Keyladder head-end as ECMG and EMMG.
// docs/simulcrypt.md describes the extension by which that one is given seeds
// in place of control words.
package simulcrypt

import (
	"bytes"
	"encoding/binary"
	"errors"
	"slices"

	"github.com/keyladder/keyladder/internal/ca"
	"github.com/keyladder/keyladder/internal/ca/simulcrypt/wire"
	"github.com/keyladder/keyladder/klad"
)

// The extension's parameters. A strict peer rejects any message that has one, so
// an ECMG sends none until it is asked with the mark, and an SCS asks only an
// ECMG that states ladderMaxStreams.
const (
	tagMark        wire.Tag = 0x8000 + iota // channel_test, channel_status
	tagSenderKeys                           // channel_status
	tagEmergencies                          // channel_status
	tagClientID                             // channel_status
	tagDataID                               // channel_status
	tagServices                             // stream_setup
	tagPeriod                               // CW_provision
	tagEMMsWanted                           // CW_provision
	tagEMMs                                 // ECM_response
)

const (
	mark             = "Keyladder"
	extensionVersion = 1
	ladderMaxStreams = 0x4B4C // "KL"

	maxSenderKeys     = 8   // of one ECMG
	maxOpeningPackets = 320 // these and an ECM fit one message
	senderKeySize     = len(klad.SenderKey{})
)

var errLaterRelease = errors.New("it is a Keyladder head-end of a later release")

var markParam = wire.Bytes(tagMark, append([]byte(mark), extensionVersion))

func markOf(m wire.Message) (version []byte, marked bool) {
	return bytes.CutPrefix(m.Fields().Bytes(tagMark), []byte(mark))
}

// ladderStatus is what a Keyladder ECMG adds to its channel_status.
type ladderStatus struct {
	senders     []klad.SenderKey
	emergencies uint32
	emms        dataName // what its EMMG calls itself
}

func (s ladderStatus) params() []wire.Param {
	return []wire.Param{
		markParam,
		wire.Bytes(tagSenderKeys, appendSenders(nil, s.senders)),
		wire.Uint32(tagEmergencies, s.emergencies),
		wire.Uint32(tagClientID, s.emms.client),
		wire.Uint16(tagDataID, s.emms.data),
	}
}

// parseLadderStatus returns nil for a conventional ECMG, which may use the same tags otherwise.
func parseLadderStatus(m wire.Message) (*ladderStatus, error) {
	version, marked := markOf(m)
	if !marked {
		return nil, nil
	}
	if !bytes.Equal(version, []byte{extensionVersion}) {
		return nil, errLaterRelease
	}
	fields := m.Fields()
	senders, ok := parseSenders(fields.Bytes(tagSenderKeys))
	if !ok || len(senders) > maxSenderKeys {
		return nil, &wire.Refusal{Fault: wire.WrongLength, Tag: tagSenderKeys}
	}
	status := &ladderStatus{
		senders:     senders,
		emergencies: fields.Uint32(tagEmergencies),
		emms:        dataName{fields.Uint32(tagClientID), fields.Uint16(tagDataID)},
	}
	return status, fields.Err()
}

func appendSenders(dst []byte, senders []klad.SenderKey) []byte {
	for _, key := range senders {
		dst = append(dst, key[:]...)
	}
	return dst
}

func parseSenders(data []byte) (senders []klad.SenderKey, ok bool) {
	if len(data) == 0 || len(data)%senderKeySize != 0 {
		return nil, false
	}
	for key := range slices.Chunk(data, senderKeySize) {
		senders = append(senders, klad.SenderKey(key))
	}
	return senders, true
}

func servicesParam(services []uint16) wire.Param {
	var ids []byte
	for _, id := range services {
		ids = binary.BigEndian.AppendUint16(ids, id)
	}
	return wire.Bytes(tagServices, ids)
}

func parseServices(m wire.Message) ([]uint16, error) {
	ids := m.Fields().Bytes(tagServices)
	if len(ids)%2 != 0 {
		return nil, &wire.Refusal{Fault: wire.WrongLength, Tag: tagServices}
	}
	var services []uint16
	for id := range slices.Chunk(ids, 2) {
		services = append(services, binary.BigEndian.Uint16(id))
	}
	return services, nil
}

// errBareCW answers an SCS that does not know the extension.
var errBareCW = &wire.Refusal{
	Fault: wire.InvalidValue,
	Reason: "a Keyladder ECMG cannot use a bare control word: its chips derive the control word from a seed r, " +
		"and no r can be found for a given one; use Keyladder's scrambler as the SCS",
}

// periodParams returns the CP_CW_combination, with the seed in place of the
// control word, and what else goes into the control word.
func periodParams(p ca.Period) []wire.Param {
	rest := append(binary.BigEndian.AppendUint32(nil, p.Number), byte(p.Algorithm))
	return []wire.Param{combination(p.Number, p.Seed[:]), wire.Bytes(tagPeriod, appendSenders(rest, p.Senders))}
}

func combination(number uint32, key []byte) wire.Param {
	return wire.Bytes(wire.CPCWCombination, append(binary.BigEndian.AppendUint16(nil, uint16(number)), key...))
}

// parsePeriods reads the present period and the next from a CW_provision.
func parsePeriods(m wire.Message) ([]ca.Period, error) {
	fields := m.Fields()
	number := fields.Uint16(wire.CPNumber)
	seeds, details := m.All(wire.CPCWCombination), m.All(tagPeriod)
	switch {
	case fields.Err() != nil:
		return nil, fields.Err()
	case len(seeds) > 0 && len(details) == 0:
		return nil, errBareCW
	case len(seeds) < 2:
		return nil, &wire.Refusal{Fault: wire.TooFewCWs}
	case len(seeds) != 2 || len(details) != 2:
		return nil, &wire.Refusal{Fault: wire.InvalidValue, Tag: tagPeriod}
	}
	const sendersAt = 5
	periods := make([]ca.Period, 2)
	for i := range periods {
		p, seed, detail := &periods[i], seeds[i], details[i]
		if len(seed) != 2+len(p.Seed) {
			return nil, &wire.Refusal{Fault: wire.WrongLength, Tag: wire.CPCWCombination}
		}
		var ok bool
		if p.Senders, ok = parseSenders(detail[min(sendersAt, len(detail)):]); !ok {
			return nil, &wire.Refusal{Fault: wire.WrongLength, Tag: tagPeriod}
		}
		p.Number, p.Algorithm, p.Seed = binary.BigEndian.Uint32(detail), klad.Algorithm(detail[4]), klad.Seed(seed[2:])
		inOrder := p.Number == periods[0].Number+uint32(i) && uint16(p.Number) == number+uint16(i) &&
			uint16(p.Number) == binary.BigEndian.Uint16(seed)
		if !p.Algorithm.Valid() || !inOrder || !ascending(p.Senders) {
			return nil, &wire.Refusal{Fault: wire.InvalidValue, Tag: tagPeriod}
		}
	}
	return periods, nil
}

func ascending(senders []klad.SenderKey) bool {
	for i := 1; i < len(senders); i++ {
		if bytes.Compare(senders[i-1][:], senders[i][:]) >= 0 {
			return false
		}
	}
	return true
}
