package wire

import (
	"bytes"
	"context"
	"errors"
	"time"
)

var errChannelClosed = errors.New("the peer closed the channel")

// session is a server's side of one connection.
type session struct {
	Server
	conn    *Conn
	version uint8
	address []Param       // names the channel
	channel ServedChannel // nil until it is set up
	streams map[uint16]ServedStream
}

func (s *session) run(ctx context.Context) error {
	deadline, tested := time.Now().Add(Patience), false
	for {
		m, err := s.conn.Receive(deadline)
		if errors.Is(err, ErrIdle) && s.channel != nil && !tested {
			deadline, tested = time.Now().Add(Patience), true
			if err := s.conn.Send(ChannelTest); err != nil {
				return err
			}
			continue
		}
		if s.channel == nil {
			s.adopt(m)
		}
		outOfStep := IsFault(err, UnsupportedVersion)
		if err == nil {
			err = s.handle(ctx, m)
		}
		if refusal, ok := errors.AsType[*Refusal](err); ok {
			if err = s.refuse(m, refusal); outOfStep {
				return refusal
			}
		}
		if err != nil {
			return err
		}
		if s.channel != nil {
			deadline, tested = time.Now().Add(quietTime), false
		}
	}
}

// adopt takes the version and the channel's name from a message, so that even
// a refusal of it is well formed.
func (s *session) adopt(m Message) {
	if m.Version == Version2 || m.Version == Version3 {
		s.version = m.Version
	}
	fields := m.Fields()
	s.address = nil
	if s.Interface == EMMG {
		s.address = append(s.address, Uint32(ClientID, fields.Uint32(ClientID)))
	}
	s.address = append(s.address, Uint16(s.Interface.ChannelTag(), fields.Uint16(s.Interface.ChannelTag())))
	s.conn.Address(s.version, s.address...)
}

func (s *session) refuse(m Message, refusal *Refusal) error {
	s.Log.Warn("refused a SimulCrypt message", "cause", refusal)
	params, fields := s.Interface.ErrorParams(refusal), m.Fields()
	stream := fields.Uint16(s.Interface.StreamTag())
	var err error
	if fields.Err() != nil || IsFault(refusal, InvalidMessage, UnsupportedVersion, UnknownMessage, UnknownChannel) {
		err = s.conn.Send(ChannelError, params...)
	} else {
		err = s.conn.SendStream(StreamError, stream, params...)
	}
	if err != nil {
		return err
	}
	return s.conn.Charge(CostOfFault)
}

func (s *session) handle(ctx context.Context, m Message) error {
	kind := s.Interface.Kind(m)
	if kind != Provision || s.Interface == EMMG && len(m.Fields().Bytes(Datagram)) == 0 {
		if err := s.conn.Charge(CostOfChatter); err != nil {
			return err
		}
	}
	switch kind {
	case UserDefined, ChannelStatus, StreamStatus:
		return nil
	case ChannelError, StreamError:
		// Its own words are left out, since it may hold keys.
		complaint := s.Interface.Refusal(m)
		complaint.Reason = ""
		s.Log.Warn("a SimulCrypt peer reports an error", "cause", complaint)
		return s.conn.Charge(CostOfFault)
	case ChannelSetup, ChannelTest, ChannelClose:
		return s.handleChannel(kind, m)
	case StreamSetup, StreamTest, StreamCloseRequest, Provision:
		return s.handleStream(ctx, kind, m)
	case BandwidthRequest:
		if s.Interface == EMMG {
			return s.handleStream(ctx, kind, m)
		}
	}
	return &Refusal{Fault: UnknownMessage}
}

// checkAddress verifies that a message names this connection's channel.
func (s *session) checkAddress(kind Kind, m Message) error {
	for _, want := range s.address {
		if kind == Provision && s.Interface == EMMG && want.Tag == DataChannelID && !m.Has(want.Tag) {
			continue
		}
		fields := m.Fields()
		value := fields.sized(want.Tag, len(want.Value))
		switch {
		case fields.Err() != nil:
			return fields.Err()
		case !bytes.Equal(value, want.Value) && want.Tag == ClientID:
			return &Refusal{Fault: UnknownSystem}
		case !bytes.Equal(value, want.Value):
			return &Refusal{Fault: UnknownChannel}
		}
	}
	if s.channel == nil && kind != ChannelSetup {
		return &Refusal{Fault: UnknownChannel}
	}
	return nil
}

func (s *session) handleChannel(kind Kind, m Message) error {
	err := s.checkAddress(kind, m)
	switch {
	case kind == ChannelSetup && s.channel != nil && err == nil:
		return &Refusal{Fault: ChannelInUse}
	case kind == ChannelSetup && s.channel != nil:
		return &Refusal{Fault: TooManyChannels}
	case err != nil:
		return err
	case kind == ChannelClose:
		return errChannelClosed
	case kind == ChannelSetup:
		channel, err := s.OpenChannel(s.conn.Peer(), m)
		if err != nil {
			return err
		}
		s.channel = channel
	}
	return s.conn.Send(ChannelStatus, s.channel.Status(m)...)
}

func (s *session) handleStream(ctx context.Context, kind Kind, m Message) error {
	if err := s.checkAddress(kind, m); err != nil {
		return err
	}
	id, err := s.streamID(kind, m)
	if err != nil {
		return err
	}
	if kind == StreamSetup {
		if err := s.openStream(id, m); err != nil {
			return err
		}
	}
	stream, open := s.streams[id]
	switch {
	case !open:
		return &Refusal{Fault: UnknownStream}
	case kind == StreamSetup, kind == StreamTest:
		return s.conn.SendStream(StreamStatus, id, stream.Status()...)
	case kind == StreamCloseRequest:
		stream.Close()
		delete(s.streams, id)
		return s.conn.SendStream(StreamCloseResponse, id)
	}
	answer, params, err := stream.Handle(ctx, kind, m)
	if err != nil || answer == 0 {
		return err
	}
	return s.conn.SendStream(answer, id, params...)
}

// streamID finds the stream of a message. A data_provision may name it by data_id alone.
func (s *session) streamID(kind Kind, m Message) (uint16, error) {
	fields := m.Fields()
	if s.Interface != EMMG || kind != Provision || m.Has(DataStreamID) {
		return fields.Uint16(s.Interface.StreamTag()), fields.Err()
	}
	dataID := fields.Uint16(DataID)
	if fields.Err() != nil {
		return 0, fields.Err()
	}
	for id, stream := range s.streams {
		if stream.ID() == dataID {
			return id, nil
		}
	}
	return 0, &Refusal{Fault: UnknownID}
}

func (s *session) openStream(id uint16, setup Message) error {
	if _, open := s.streams[id]; open {
		return &Refusal{Fault: StreamInUse}
	}
	if len(s.streams) >= s.MaxStreams {
		return &Refusal{Fault: TooManyChannelStreams}
	}
	stream, err := s.channel.OpenStream(setup)
	if err != nil {
		return err
	}
	s.streams[id] = stream
	return nil
}
