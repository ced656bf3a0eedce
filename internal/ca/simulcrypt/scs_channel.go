package simulcrypt

import (
	"context"
	"errors"
	"math"
	"sync/atomic"
	"time"

	"github.com/keyladder/keyladder/internal/ca"
	"github.com/keyladder/keyladder/internal/ca/simulcrypt/wire"
)

const (
	// cpUnit is the unit in which the standard counts crypto-periods.
	cpUnit = 100 * time.Millisecond
	// idTries is how often a set-up is sent while the peer calls an id taken.
	idTries = 32
)

// ecmgChannel is one connection to an ECMG, and the terms that the ECMG set.
type ecmgChannel struct {
	*wire.Client
	address    int // in the configuration's endpoints
	timing     ca.Timing
	maxStreams int
	streams    atomic.Int32  // open, or being set up
	served     atomic.Int32  // streams whose last request got an ECM
	ladder     *ladderStatus // nil for a conventional system
}

func openECMGChannel(ctx context.Context, c SCSConfig, address int) (*ecmgChannel, error) {
	for try := 1; ; try++ {
		client, status, err := openEitherVersion(ctx, c.endpoints[address], wire.Channel{
			Interface: wire.ECMG,
			Version:   c.version,
			Address:   []wire.Param{wire.Uint16(wire.ECMChannelID, c.channel)},
			Setup:     []wire.Param{wire.Uint32(wire.SuperCASID, c.superCASID)},
		})
		if err == nil {
			return newECMGChannel(ctx, client, address, status)
		}
		// The id is another scrambler's, or ours on a connection that the ECMG thinks alive.
		if !wire.IsFault(err, wire.ChannelInUse) || try == idTries {
			return nil, err
		}
		if !c.fixedID {
			c.channel++
		} else if !pause(ctx, 50*time.Millisecond) {
			return nil, err
		}
	}
}

// newECMGChannel takes over a client that has got its first channel_status.
func newECMGChannel(ctx context.Context, client *wire.Client, address int, status wire.Message) (_ *ecmgChannel, err error) {
	if status.Fields().Uint16Or(wire.MaxStreams, 0) == ladderMaxStreams {
		status, err = client.Test(ctx, markParam)
	}
	channel := &ecmgChannel{Client: client, address: address}
	if err == nil {
		err = channel.readTerms(status)
	}
	if err != nil {
		client.Close()
		return nil, err
	}
	return channel, nil
}

// openEitherVersion tries version 2 and then 3 if the channel has none, since
// the protocol has no negotiation.
func openEitherVersion(ctx context.Context, e wire.Endpoint, channel wire.Channel) (*wire.Client, wire.Message, error) {
	if channel.Version != 0 {
		return wire.Open(ctx, e, channel)
	}
	channel.Version = wire.Version2
	client, status, err := wire.Open(ctx, e, channel)
	if wire.IsFault(err, wire.UnsupportedVersion, wire.InvalidMessage) || errors.Is(err, wire.ErrHungUp) {
		channel.Version = wire.Version3
		return wire.Open(ctx, e, channel)
	}
	return client, status, err
}

// readTerms needs only the parameters that say which control words to send.
func (c *ecmgChannel) readTerms(status wire.Message) error {
	fields := status.Fields()
	milliseconds := func(tag wire.Tag) time.Duration { return time.Duration(fields.Uint16Or(tag, 0)) * time.Millisecond }
	delay := func(tag wire.Tag) time.Duration {
		return time.Duration(int16(fields.Uint16Or(tag, 0))) * time.Millisecond
	}
	standIn := func(tag wire.Tag) ca.StandIn { return ca.StandIn{Stated: status.Has(tag), Delay: delay(tag)} }
	c.timing = ca.Timing{
		DelayStart:      delay(wire.DelayStart),
		DelayStop:       delay(wire.DelayStop),
		TransitionStart: standIn(wire.TransitionDelayStart),
		TransitionStop:  standIn(wire.TransitionDelayStop),
		CriteriaStart:   standIn(wire.ACDelayStart),
		CriteriaStop:    standIn(wire.ACDelayStop),
		Repeat:          milliseconds(wire.RepetitionPeriod),
		MinPeriod:       max(time.Duration(fields.Uint16Or(wire.MinCPDuration, 0))*cpUnit, milliseconds(wire.MaxCompTime)),
		// With 0 the pipeline would wait for the network in line.
		MaxCompute: max(milliseconds(wire.MaxCompTime), time.Millisecond),
		Lead:       int(fields.Uint8(wire.LeadCW)),
		PerMessage: int(fields.Uint8(wire.CWPerMessage)),
	}
	c.maxStreams = int(fields.Uint16Or(wire.MaxStreams, 0))
	if fields.Err() != nil {
		return fields.Err()
	}
	if c.timing.PerMessage == 0 {
		return &wire.Refusal{Fault: wire.InvalidValue, Tag: wire.CWPerMessage, Reason: "its CW_per_msg is 0"}
	}
	var err error
	if c.ladder, err = parseLadderStatus(status); c.ladder != nil {
		c.timing.Repeat = 0 // our own ECMs follow the scrambler's setting
	}
	return err
}

// cpUnits rounds a crypto-period up, so that it is never called shorter than an ECMG's minimum.
func cpUnits(d time.Duration) uint16 {
	return uint16(min((d+cpUnit-1)/cpUnit, math.MaxUint16))
}

// pause waits, and reports whether ctx is still alive.
func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}
