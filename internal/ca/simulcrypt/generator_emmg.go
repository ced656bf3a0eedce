package simulcrypt

import (
	"context"
	"errors"
	"math"
	"sync/atomic"
	"time"

	"github.com/keyladder/keyladder/internal/ca/simulcrypt/wire"
)

const (
	emmgChannelID, emmgStreamID = 1, 1

	emmTick = 20 * time.Millisecond
	// maxDatagramSize keeps a data_provision well within one message.
	maxDatagramSize = 8 << 10
	// headroom is how much more bandwidth we ask for than we use, so that a
	// backlog in the MUX drains and does not delay every later EMM.
	headroom = 1.25
)

var errStandingBy = errors.New("standing by")

func (g *generator) standsBy() bool { return g.config.standby && g.streams.Load() == 0 }

// sendEMMs feeds the MUX, connecting again whenever it is lost.
func (g *generator) sendEMMs(ctx context.Context) {
	log := g.log.With("mux", g.config.mux.String())
	// The feed takes what it has given out to be on air, so its clock stops while nothing can be.
	var clock time.Duration
	for waiting := false; ; {
		for g.standsBy() && pause(ctx, emmTick) {
		}
		link, err := g.dialMux(ctx)
		if err == nil {
			log.Info("sending EMMs to the MUX")
			err = g.pump(ctx, link, &clock)
			link.Close()
		}
		switch {
		case ctx.Err() != nil:
			return
		case errors.Is(err, errStandingBy):
			log.Info("no scrambler uses this ECMG now, so it leaves the MUX")
		case wire.IsFault(err, wire.IDInUse) && !g.config.standby:
			log.Warn("the MUX has another EMMG with these ids; if that is this head-end's backup, add standby=1 to the MUX's URL on both", "cause", err)
		case link != nil:
			log.Warn("lost the MUX; connecting again", "cause", err)
		case !wire.IsUnreachable(err):
			log.Warn("the MUX does not take our EMMs; trying again", "cause", err)
		case !waiting:
			log.Info("waiting for the MUX", "cause", wire.Cause(err))
		}
		waiting = true
		pause(ctx, pollInterval)
	}
}

// muxLink is an open stream to a MUX.
type muxLink struct {
	*wire.Client
	wanted  uint16        // kbit/s
	granted atomic.Uint32 // the MUX may change it at any time
}

func (l *muxLink) allocate(m wire.Message) {
	l.granted.Store(uint32(m.Fields().Uint16Or(wire.Bandwidth, l.wanted)))
}

func (g *generator) dialMux(ctx context.Context) (*muxLink, error) {
	g.mu.Lock()
	link := &muxLink{wanted: uint16(min(math.Ceil(float64(g.feed.Bitrate())*headroom/1000), math.MaxUint16))}
	g.mu.Unlock()
	var err error
	link.Client, _, err = openEitherVersion(ctx, *g.config.mux, wire.Channel{
		Interface: wire.EMMG,
		Version:   g.config.version,
		Address:   []wire.Param{wire.Uint32(wire.ClientID, g.name.client), wire.Uint16(wire.DataChannelID, emmgChannelID)},
		Setup:     []wire.Param{wire.Uint8(wire.PacketFlag, 1)},
		Unasked: func(kind wire.Kind, m wire.Message) {
			if kind == wire.BandwidthAllocation {
				link.allocate(m)
			} else {
				g.log.Warn("the MUX refused EMMs", "cause", wire.EMMG.Refusal(m))
			}
		},
	})
	if err != nil {
		return nil, err
	}
	_, err = link.Call(ctx, emmgStreamID, wire.Request{
		Kind: wire.StreamSetup, Answer: wire.StreamStatus,
		Params: []wire.Param{wire.Uint16(wire.DataID, g.name.data), wire.Uint8(wire.DataType, dataTypeEMM)},
	})
	var allocation wire.Message
	if err == nil {
		allocation, err = link.Call(ctx, emmgStreamID, wire.Request{
			Kind: wire.BandwidthRequest, Answer: wire.BandwidthAllocation,
			Params: []wire.Param{wire.Uint16(wire.Bandwidth, link.wanted)},
		})
	}
	if err != nil {
		link.Close()
		return nil, err
	}
	link.allocate(allocation)
	if granted := link.granted.Load(); granted < uint32(link.wanted) {
		g.log.Warn("the MUX grants less bandwidth than asked, which slows the carousel", "asked_kbps", link.wanted, "granted_kbps", granted)
	}
	return link, nil
}

// pump sends the feed's EMMs at the granted rate until the link or ctx ends.
func (g *generator) pump(ctx context.Context, link *muxLink, clock *time.Duration) error {
	const maxStep = 200 * time.Millisecond // after a hold-up, do not burst
	ticks, last := time.Tick(emmTick), time.Now()
	credit := 0.0 // bytes
	for {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-link.Done():
			return link.Err()
		case <-ticks:
		}
		if g.standsBy() {
			return errStandingBy
		}
		step := min(time.Since(last), maxStep)
		last, *clock = time.Now(), *clock+step
		bandwidth := float64(min(link.granted.Load(), uint32(link.wanted))) * 1000 / headroom
		credit = min(credit, 0) + step.Seconds()*bandwidth/8
		for credit > 0 {
			datagram := g.nextDatagram(*clock, min(int(credit)+1, maxDatagramSize))
			if len(datagram) == 0 {
				break
			}
			credit -= float64(len(datagram))
			link.Send(emmgStreamID, wire.Provision, wire.Uint16(wire.DataID, g.name.data), wire.Bytes(wire.Datagram, datagram))
		}
	}
}

// nextDatagram takes packets from the feed until they reach size, or none is due.
func (g *generator) nextDatagram(now time.Duration, size int) []byte {
	g.mu.Lock()
	defer g.mu.Unlock()
	var datagram []byte
	for len(datagram) < size {
		packets := g.feed.Next(now)
		if len(packets) == 0 {
			break
		}
		datagram = append(datagram, packets...)
	}
	return datagram
}
