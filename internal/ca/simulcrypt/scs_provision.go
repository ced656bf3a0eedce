package simulcrypt

import (
	"bytes"
	"context"

	"github.com/keyladder/keyladder/internal/ca"
	"github.com/keyladder/keyladder/internal/ca/simulcrypt/wire"
)

// provide sends one CW_provision on a stream that is set up, and returns the ECM.
func (e *ecmStream) provide(ctx context.Context, channel *ecmgChannel, request ca.ECMRequest, criteria []byte) ([]byte, error) {
	params := keyParams(request, channel.ladder != nil)
	if len(criteria) > 0 && (e.alwaysCriteria || !bytes.Equal(criteria, e.criteriaSent)) {
		params = append(params, wire.Bytes(wire.AccessCriteria, criteria))
	}
	var emms []byte
	if channel.ladder != nil && e.scs.emms.claimOpening() {
		params = append(params, wire.Uint16(tagEMMsWanted, maxOpeningPackets))
		defer func() { e.scs.emms.settleOpening(emms) }()
	}
	response, err := channel.Call(ctx, e.ids.stream, wire.Request{
		Kind: wire.Provision, Answer: wire.ECMResponse, Params: params, Work: channel.timing.MaxCompute,
	})
	switch {
	case wire.IsFault(err, wire.UnknownStream):
		e.forget()
	case wire.IsFault(err, wire.Unrecoverable): // it came as a stream_error, so the other streams go on
		e.shut()
	case wire.IsFault(err, wire.UnknownChannel):
		channel.Abort(err)
	}
	if err != nil {
		return nil, err
	}
	e.criteriaSent = criteria
	emms = response.Fields().Bytes(tagEMMs)
	return ecmPackets(response)
}

// keyParams gives a Keyladder head-end seeds, and any other system control words.
func keyParams(request ca.ECMRequest, ladder bool) []wire.Param {
	params := []wire.Param{wire.Uint16(wire.CPNumber, uint16(request.Number))}
	for _, period := range request.Periods {
		if ladder {
			params = append(params, periodParams(period)...)
		} else {
			params = append(params, combination(period.Number, period.ControlWord()))
		}
	}
	return append(params, wire.Uint16(wire.CPDuration, cpUnits(request.Duration)))
}
