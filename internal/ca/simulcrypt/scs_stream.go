package simulcrypt

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/keyladder/keyladder/internal/ca"
	"github.com/keyladder/keyladder/internal/ca/simulcrypt/wire"
	"github.com/keyladder/keyladder/ts"
)

// maxECMPackets holds two sections of the greatest size. An ECM is repeated
// many times a second, so a longer one would crowd the stream.
const maxECMPackets = 48

// ecmStream gets one scrambling group's ECMs from an ECMG.
type ecmStream struct {
	scs       *SCS
	id, ecmID uint16
	services  []uint16

	openOn         *ecmgChannel // where it is set up, or nil
	alwaysCriteria bool
	criteriaDue    bool
	// An ECMG whose lead_CW is not below CW_per_msg works from earlier messages,
	// and forgets them with the stream. These are sent again to a new one.
	history []ca.ECMRequest
}

func (e *ecmStream) ECM(ctx context.Context, request ca.ECMRequest) ([]byte, error) {
	channel := e.scs.current()
	if err := channel.Err(); err != nil {
		return nil, fmt.Errorf("not connected: %w", err)
	}
	if !fits(request, channel.timing) {
		return nil, errors.New("it has changed its lead_CW or CW_per_msg")
	}
	if e.openOn != channel {
		if err := e.open(ctx, channel, request); err != nil {
			return nil, fmt.Errorf("stream_setup: %w", err)
		}
	}
	packets, err := e.provide(ctx, channel, request)
	if err != nil {
		return nil, fmt.Errorf("CW_provision: %w", err)
	}
	remembered := max(0, channel.timing.Lead-channel.timing.PerMessage+1)
	e.history = append(e.history, request)
	e.history = e.history[max(0, len(e.history)-remembered):]
	return packets, nil
}

func fits(request ca.ECMRequest, timing ca.Timing) bool {
	n := len(request.Periods)
	return n == timing.PerMessage && request.Periods[n-1].Number == request.Number+uint32(timing.Lead)
}

func (e *ecmStream) open(ctx context.Context, channel *ecmgChannel, request ca.ECMRequest) error {
	if n := int(channel.streams.Add(1)); channel.maxStreams > 0 && n > channel.maxStreams {
		channel.streams.Add(-1)
		return fmt.Errorf("its max_streams is %d; scramble fewer services", channel.maxStreams)
	}
	status, err := e.setUp(ctx, channel, request.Duration)
	for try := 1; try < idTries && wire.IsFault(err, wire.IDInUse) && !e.scs.config.fixedECMID; try++ {
		e.moveECMID(try)
		status, err = e.setUp(ctx, channel, request.Duration)
	}
	if wire.IsFault(err, wire.StreamInUse) {
		channel.CloseStream(e.id) // left from a set-up that we gave up on; the next try finds it free
	}
	if err != nil {
		channel.streams.Add(-1)
		return err
	}
	e.openOn, e.criteriaDue = channel, true
	e.alwaysCriteria = status.Fields().Uint8(wire.CriteriaTransferMode) != 0
	for _, earlier := range e.history {
		if fits(earlier, channel.timing) && earlier.Number != request.Number {
			if _, err := e.provide(ctx, channel, earlier); err != nil {
				return err
			}
		}
	}
	return nil
}

func (e *ecmStream) setUp(ctx context.Context, channel *ecmgChannel, period time.Duration) (wire.Message, error) {
	params := []wire.Param{wire.Uint16(wire.ECMID, e.ecmID), wire.Uint16(wire.NominalCPDuration, cpUnits(period))}
	if channel.ladder != nil && len(e.services) > 0 { // Wireshark fails on an empty user-defined parameter
		params = append(params, servicesParam(e.services))
	}
	return channel.Call(ctx, e.id, wire.Request{Kind: wire.StreamSetup, Answer: wire.StreamStatus, Params: params})
}

// moveECMID takes another ECM_id, in growing steps since another scrambler holds a run of them.
func (e *ecmStream) moveECMID(try int) {
	e.scs.mu.Lock()
	defer e.scs.mu.Unlock()
	delete(e.scs.ecmIDs, e.ecmID)
	e.ecmID = takeID(e.scs.ecmIDs, e.ecmID+uint16(try*try))
}

func (e *ecmStream) provide(ctx context.Context, channel *ecmgChannel, request ca.ECMRequest) ([]byte, error) {
	params := e.provision(channel, request)
	var emms []byte
	if channel.ladder != nil && e.scs.emms.claimOpening() {
		params = append(params, wire.Uint16(tagEMMsWanted, maxOpeningPackets))
		defer func() { e.scs.emms.settleOpening(emms) }()
	}
	response, err := channel.Call(ctx, e.id, wire.Request{
		Kind: wire.Provision, Answer: wire.ECMResponse, Params: params, Work: channel.timing.MaxCompute,
	})
	switch {
	case wire.IsFault(err, wire.UnknownStream):
		e.openOn = nil
		channel.streams.Add(-1)
	case wire.IsFault(err, wire.UnknownChannel, wire.Unrecoverable):
		channel.Abort(err)
	}
	if err != nil {
		return nil, err
	}
	e.criteriaDue = e.alwaysCriteria
	emms = response.Fields().Bytes(tagEMMs)
	return ecmPackets(response)
}

func (e *ecmStream) provision(channel *ecmgChannel, request ca.ECMRequest) []wire.Param {
	params := []wire.Param{wire.Uint16(wire.CPNumber, uint16(request.Number))}
	for _, period := range request.Periods {
		if channel.ladder != nil {
			params = append(params, periodParams(period)...)
		} else {
			params = append(params, combination(period.Number, period.ControlWord()))
		}
	}
	params = append(params, wire.Uint16(wire.CPDuration, cpUnits(request.Duration)))
	if criteria := e.scs.config.criteriaFor(e.services); e.criteriaDue && len(criteria) > 0 {
		params = append(params, wire.Bytes(wire.AccessCriteria, criteria))
	}
	return params
}

func ecmPackets(response wire.Message) ([]byte, error) {
	fields := response.Fields()
	packets := fields.Bytes(wire.ECMDatagram)
	if fields.Err() != nil {
		return nil, errors.New("the answer holds no ECM_datagram")
	}
	if !isPackets(packets) {
		sections, ok := splitSections(packets)
		if !ok {
			return nil, errors.New("the ECM_datagram is neither whole sections nor whole packets")
		}
		packets = ts.AppendSections(nil, ts.NullPID, sections...)
	}
	if len(packets) > maxECMPackets*ts.PacketSize {
		return nil, fmt.Errorf("the ECM is longer than the limit of %d packets", maxECMPackets)
	}
	return packets, nil
}

// Close does not wait for the ECMG. The ids stay taken until it has let go of them.
func (e *ecmStream) Close() {
	e.scs.tasks.Go(func() {
		if e.openOn != nil {
			e.openOn.CloseStream(e.id)
			e.openOn.streams.Add(-1)
		}
		e.scs.mu.Lock()
		defer e.scs.mu.Unlock()
		delete(e.scs.streams, e.id)
		delete(e.scs.ecmIDs, e.ecmID)
	})
}
