package simulcrypt

import (
	"context"
	"net"

	"github.com/keyladder/keyladder/internal/ca/simulcrypt/wire"
)

// The values of data_type that a MUX takes. Both are announced in the CAT.
const (
	dataTypeEMM     = 0
	dataTypePrivate = 1
)

// muxChannel is one EMMG's connection.
type muxChannel struct {
	mux        *Mux
	peer       net.Addr
	client     uint32
	packetFlag uint8
}

func (m *Mux) openChannel(peer net.Addr, setup wire.Message) (wire.ServedChannel, error) {
	fields := setup.Fields()
	return &muxChannel{m, peer, fields.Uint32(wire.ClientID), fields.Uint8(wire.PacketFlag)}, fields.Err()
}

func (c *muxChannel) Status(wire.Message) []wire.Param {
	return []wire.Param{wire.Uint8(wire.PacketFlag, c.packetFlag)}
}

func (c *muxChannel) OpenStream(setup wire.Message) (wire.ServedStream, error) {
	fields := setup.Fields()
	name, dataType := dataName{c.client, fields.Uint16(wire.DataID)}, fields.Uint8(wire.DataType)
	if fields.Err() != nil {
		return nil, fields.Err()
	}
	if dataType != dataTypeEMM && dataType != dataTypePrivate {
		return nil, &wire.Refusal{Fault: wire.InvalidValue, Tag: wire.DataType}
	}
	source, err := c.mux.attach(name, c.peer)
	if err != nil {
		return nil, err
	}
	source.log.Info("an EMMG has connected", "peer", c.peer.String())
	if source.SystemID() == 0 {
		source.log.Warn("the CAT gives these EMMs CA_system_id 0; put the CA_system_id in the top 16 bits of the EMMG's client_id")
	}
	return &muxStream{source, dataType, c.mux.limit}, nil
}

// muxStream is an EMMG's hold on a source.
type muxStream struct {
	source   *emmSource
	dataType uint8
	limit    uint16
}

func (s *muxStream) ID() uint16 { return s.source.name.data }

func (s *muxStream) Status() []wire.Param {
	return []wire.Param{wire.Uint16(wire.DataID, s.ID()), wire.Uint8(wire.DataType, s.dataType)}
}

func (s *muxStream) Handle(_ context.Context, kind wire.Kind, m wire.Message) (wire.Kind, []wire.Param, error) {
	fields := m.Fields()
	if kind == wire.Provision {
		if fields.Uint16Or(wire.DataID, s.ID()) != s.ID() {
			return 0, nil, &wire.Refusal{Fault: wire.UnknownID}
		}
		return 0, nil, s.source.take(m)
	}
	granted := min(s.limit, fields.Uint16Or(wire.Bandwidth, s.source.granted()))
	if fields.Err() != nil {
		return 0, nil, fields.Err()
	}
	granted = max(granted, 1)
	s.source.grant(granted)
	return wire.BandwidthAllocation, []wire.Param{wire.Uint16(wire.Bandwidth, granted)}, nil
}

func (s *muxStream) Close() { s.source.detach() }
