package drill

import (
	"context"
	"encoding/binary"
	"slices"

	"github.com/keyladder/keyladder/internal/ca"
	"github.com/keyladder/keyladder/internal/ca/symmetric"
	"github.com/keyladder/keyladder/klad"
	"github.com/keyladder/keyladder/ts"
)

// The standards define no broadcast message, so the drill has one of its own: a
// section's header, the period's number, and the ECWs of that period and the next.
const (
	symmetricSystemID = 0xFF01
	headerSize        = 3
	ecwsAt            = headerSize + 4
	symmetricECMSize  = ecwsAt + 2*symmetric.KeySize
)

// A symmetricSystem is a ca.System, and its own ca.ECMStream.
type symmetricSystem struct{ k1 symmetric.Key }

func (*symmetricSystem) Name() string                     { return "symmetric ladder" }
func (*symmetricSystem) SystemID() uint16                 { return symmetricSystemID }
func (s *symmetricSystem) OpenECMs([]uint16) ca.ECMStream { return s }
func (*symmetricSystem) Close()                           {}

func (*symmetricSystem) State() ca.State {
	return ca.State{Timing: ca.Timing{Lead: 1, PerMessage: 2}}
}

func (s *symmetricSystem) ECM(_ context.Context, request ca.ECMRequest) ([]byte, error) {
	section := []byte{0x80 | byte(request.Number&1), 0x70, symmetricECMSize - headerSize}
	section = binary.BigEndian.AppendUint32(section, request.Number)
	for _, period := range request.Periods {
		ecw, err := rungCipher.WrapWord(s.k1, period.ControlWord())
		if err != nil {
			return nil, err
		}
		section = append(section, ecw...)
	}
	return ts.AppendSections(nil, ts.NullPID, section), nil
}

func parseSymmetricECM(section []byte) (period uint32, ecws [][]byte, err error) {
	if len(section) != symmetricECMSize {
		return 0, nil, klad.ErrMalformed
	}
	return binary.BigEndian.Uint32(section[headerSize:]), slices.Collect(slices.Chunk(section[ecwsAt:], symmetric.KeySize)), nil
}
