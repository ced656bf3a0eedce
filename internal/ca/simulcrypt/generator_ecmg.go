package simulcrypt

import (
	"context"
	"fmt"
	"net"
	"time"

	"github.com/keyladder/keyladder/internal/ca"
	"github.com/keyladder/keyladder/internal/ca/simulcrypt/wire"
)

const (
	// Stated in channel_status, in milliseconds.
	ecmRepetition = 100
	ecmCompute    = 50
)

// ladderChannel is one scrambler's connection to our ECMG.
type ladderChannel struct{ *generator }

func (g *generator) openChannel(peer net.Addr, setup wire.Message) (wire.ServedChannel, error) {
	fields := setup.Fields()
	superCASID := fields.Uint32(wire.SuperCASID)
	if fields.Err() != nil {
		return nil, fields.Err()
	}
	if ours := g.name.client >> 16; superCASID>>16 != ours {
		return nil, &wire.Refusal{Fault: wire.UnknownSystem, Reason: fmt.Sprintf("this head-end's is 0x%04X0000", ours)}
	}
	g.log.Info("an SCS has connected", "peer", peer.String())
	return ladderChannel{g}, nil
}

func (c ladderChannel) Status(request wire.Message) []wire.Param {
	c.mu.Lock()
	state := c.feed.State()
	c.mu.Unlock()
	status := []wire.Param{
		wire.Uint8(wire.PacketFlag, 1),
		wire.Uint16(wire.DelayStart, 0),
		wire.Uint16(wire.DelayStop, 0),
		wire.Uint16(wire.RepetitionPeriod, ecmRepetition),
		wire.Uint16(wire.MaxStreams, ladderMaxStreams),
		wire.Uint16(wire.MinCPDuration, max(1, cpUnits(state.Timing.MinPeriod))),
		wire.Uint8(wire.LeadCW, 1),
		wire.Uint8(wire.CWPerMessage, 2),
		wire.Uint16(wire.MaxCompTime, ecmCompute),
	}
	if _, marked := markOf(request); !marked {
		return status
	}
	return append(status, ladderStatus{state.Senders, uint32(state.Emergencies), c.name}.params()...)
}

func (c ladderChannel) OpenStream(setup wire.Message) (wire.ServedStream, error) {
	fields := setup.Fields()
	stream := &ladderStream{generator: c.generator, ecmID: fields.Uint16(wire.ECMID), nominal: fields.Uint16(wire.NominalCPDuration)}
	if fields.Err() != nil {
		return nil, fields.Err()
	}
	services, err := parseServices(setup)
	if err != nil {
		return nil, err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.streams.Add(1)
	stream.ecms = c.feed.OpenECMs(services)
	return stream, nil
}

// ladderStream makes the ECMs of one scrambling group.
type ladderStream struct {
	*generator
	ecmID, nominal uint16
	ecms           ca.ECMStream
}

func (s *ladderStream) ID() uint16 { return s.ecmID }

func (s *ladderStream) Status() []wire.Param {
	return []wire.Param{wire.Uint16(wire.ECMID, s.ecmID), wire.Uint8(wire.CriteriaTransferMode, 0)}
}

func (s *ladderStream) Handle(ctx context.Context, _ wire.Kind, m wire.Message) (wire.Kind, []wire.Param, error) {
	periods, err := parsePeriods(m)
	if err != nil {
		return 0, nil, err
	}
	fields := m.Fields()
	duration := time.Duration(fields.Uint16Or(wire.CPDuration, s.nominal)) * cpUnit
	emmsWanted := int(min(fields.Uint16Or(tagEMMsWanted, 0), maxOpeningPackets))
	if fields.Err() != nil {
		return 0, nil, fields.Err()
	}
	request := ca.ECMRequest{Number: periods[0].Number, Duration: duration, Periods: periods}
	// Tied to the period, the table_id changes each time on air, across retries and restarts.
	request.Toggle = request.Number&1 == 1

	s.mu.Lock()
	defer s.mu.Unlock()
	packets, err := s.ecms.ECM(ctx, request)
	if err != nil {
		return 0, nil, &wire.Refusal{Fault: wire.UnknownError, Reason: err.Error()}
	}
	if watcher, ok := s.ecms.(ca.AirWatcher); ok {
		watcher.OnAir(request) // the protocol tells no more than that it was handed over
	}
	params := []wire.Param{wire.Uint16(wire.CPNumber, uint16(request.Number)), wire.Bytes(wire.ECMDatagram, packets)}
	if emmsWanted > 0 {
		params = append(params, wire.Bytes(tagEMMs, s.feed.Opening(emmsWanted)))
	}
	return wire.ECMResponse, params, nil
}

func (s *ladderStream) Close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.ecms.Close()
	s.streams.Add(-1)
}
