package simulcrypt

import (
	"context"
	"fmt"
	"log/slog"
	"math"
	"sync"
	"sync/atomic"

	"github.com/keyladder/keyladder/internal/ca"
	"github.com/keyladder/keyladder/internal/ca/simulcrypt/wire"
	"github.com/keyladder/keyladder/internal/format/urlquery"
	"github.com/keyladder/keyladder/internal/message/fault"
)

// noCarousel says what is lost when a Keyladder head-end's EMMG has no MUX.
const noCarousel = "with no MUX, the second head-end reaches only its newest cards, and cannot announce new keys to shut a card out"

// Feed is a Keyladder head-end. A Generator calls it from one goroutine at a time.
type Feed interface {
	ca.System
	ca.EMMSource
}

// GeneratorConfig says where a head-end is served as an ECMG, and which MUX gets its EMMs.
type GeneratorConfig struct {
	listen  wire.Endpoint
	mux     *wire.Endpoint
	version uint8 // towards the MUX; 0: whichever it speaks
	dataID  *uint16
	// standby leaves the MUX to another generator of the head-end while no scrambler
	// uses this one: only the feed whose EMMs are on air can retire a key.
	standby bool
}

// Listen reads the ECMG's port, or its URL.
func (c *GeneratorConfig) Listen(url string) error {
	endpoint, options, err := wire.ParseEndpoint(url)
	if err != nil {
		return err
	}
	c.listen = endpoint
	return options.Err()
}

// SendEMMsTo reads the MUX's port, or its URL.
func (c *GeneratorConfig) SendEMMsTo(url string) error {
	endpoint, options, err := wire.ParseEndpoint(url)
	if err != nil {
		return err
	}
	c.mux, c.version = &endpoint, uint8(options.Number("version", wire.Version2, wire.Version3, 0))
	c.standby = urlquery.Value(options, urlquery.Switch, false, "standby")
	chosen := options.Has("data_id")
	if id := uint16(options.Number("data_id", 0, math.MaxUint16, 0)); chosen {
		c.dataID = &id
	}
	return options.Err()
}

// generator is a head-end in its two roles.
type generator struct {
	config GeneratorConfig
	name   dataName
	log    *slog.Logger

	streams atomic.Int32 // of ECMs

	mu   sync.Mutex
	feed Feed
}

// Generate serves a head-end as ECMG and EMMG until ctx ends. The id tells its
// EMMs from those of other head-ends with the same CA_system_id, and must
// outlast a restart for them to keep their PID.
func Generate(ctx context.Context, config GeneratorConfig, feed Feed, id uint32, log *slog.Logger) error {
	superCASID := uint32(feed.SystemID()) << 16
	g := &generator{config: config, name: dataName{superCASID | id>>16, uint16(id)}, log: log, feed: feed}
	if config.dataID != nil {
		g.name.data = *config.dataID
	}
	if config.mux != nil {
		if err := config.mux.Check(); err != nil {
			return err
		}
	}
	listener, err := listen(config.listen, log)
	if err != nil {
		return err
	}
	log.Info("the ECMG is listening", "address", listener.Addr().String(), "super_cas_id", fmt.Sprintf("0x%08X", superCASID))
	var emmg sync.WaitGroup
	if config.mux != nil {
		emmg.Go(func() { g.sendEMMs(ctx) })
	} else {
		log.Warn(noCarousel, fault.AddMux.Attr())
	}
	wire.Server{Interface: wire.ECMG, MaxStreams: ladderMaxStreams, OpenChannel: g.openChannel, Log: log}.Serve(ctx, listener)
	emmg.Wait()
	return nil
}
