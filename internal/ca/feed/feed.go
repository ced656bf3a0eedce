// Package feed makes the ECMs and EMMs of our own head-end for a scrambler.
//
// An ECM names every key of a package that a paying card may hold as its newest,
// and h has every sender that it may be paired with. Such a key or sender retires
// only once this scrambler has aired its successor. The head-end's timetable says
// when to begin, and the scrambler reports there how far it has come, for its next run.
//
// Airing is counted in stream time, inside [Feed.Next], so a file of any speed
// comes out as a live stream would. Goroutines only read and write the head-end.
package feed

import (
	"cmp"
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/keyladder/keyladder/ecm"
	"github.com/keyladder/keyladder/internal/ca"
	"github.com/keyladder/keyladder/internal/operator"
	"github.com/keyladder/keyladder/internal/operator/store"
)

// DefaultEMMBitrate is the most that the carousel uses unless told otherwise, in bit/s.
const DefaultEMMBitrate = operator.DefaultEMMBitrate

// Options are the choices of [Open]. The zero value gives the defaults.
type Options struct {
	KeyFile    string
	EMMBitrate int
	Log        *slog.Logger
	// Name tells this scrambler's multiplex from the others of the head-end, over restarts.
	Name string
	// Pair, if not empty, names the pair of scramblers whose senders the feed keeps to.
	Pair string
	// Remote says that the scrambler is another's, by SimulCrypt. It asks for ECMs
	// well ahead, and its output may not begin with [Feed.Opening].
	Remote bool
	// StateDir takes the reports if the head-end may only be read. The default is the user's.
	StateDir string
	// Clock makes a simulation: it stands in for the wall clock, and the feed
	// touches the head-end only in [Feed.Sync] and [Feed.Close].
	Clock func() time.Time
}

// A Feed makes the ECMs and EMMs of a head-end for one scrambler, and follows
// the changes that casctl makes. No method of the stream's waits for the database,
// and the stream goes on without it.
type Feed struct {
	id       ecm.HeadendID
	systemID uint16
	bitrate  int
	log      *slog.Logger
	clock    func() time.Time
	air      atomic.Pointer[onAir]

	roundOffset uint32

	mu      sync.Mutex
	planner *planner
	trouble error // why the last look at the head-end failed

	follower *follower
	keeper   *keeper
	stop     context.CancelFunc
	running  sync.WaitGroup
}

// Open reads the head-end in a folder or at a postgres:// URL. The context
// bounds only that; the feed runs until it is closed.
func Open(ctx context.Context, location string, options Options) (*Feed, error) {
	f := &Feed{
		bitrate: cmp.Or(options.EMMBitrate, DefaultEMMBitrate),
		log:     cmp.Or(options.Log, slog.New(slog.DiscardHandler)),
		clock:   options.Clock,

		roundOffset: roundOffset(options.Pair),
	}
	if f.clock == nil {
		f.clock = time.Now
	}
	place := connection{location: location, options: store.Options{KeyFile: options.KeyFile, Log: f.log, Now: f.clock}}
	f.follower = newFollower(f, place)
	source := &f.follower.source
	if err := source.open(ctx); err != nil {
		source.disconnect()
		return nil, err
	}
	first := source.latest
	f.id, f.systemID = first.ID, first.SystemID
	f.keeper = newKeeper(f, place, options)
	past, err := f.keeper.recall(ctx, &source.connection)
	if err != nil {
		source.disconnect()
		return nil, err
	}
	f.planner = newPlanner(first, f.bitrate, f.clock, f.log)
	f.planner.pair, f.planner.remote = options.Pair, options.Remote
	f.planner.start(past)
	f.publish()

	ctx, f.stop = context.WithCancel(context.WithoutCancel(ctx))
	if options.Clock == nil {
		f.running.Go(func() { f.follower.run(ctx) })
		f.running.Go(func() { f.keeper.keepOn(ctx) })
	}
	return f, nil
}

// Sync does once, in a simulation, what the feed's goroutines otherwise do by themselves.
func (f *Feed) Sync(ctx context.Context) {
	f.follower.poll(ctx)
	f.keeper.keep(ctx)
}

// Close reports what has been aired, and stops following the head-end.
func (f *Feed) Close() error {
	f.stop()
	f.running.Wait()
	f.keeper.finish()
	f.follower.source.disconnect()
	return nil
}

// plan runs work on the planner, and makes the outcome known.
func (f *Feed) plan(work func(*planner)) {
	f.mu.Lock()
	defer f.mu.Unlock()
	work(f.planner)
	f.publish()
}

func (f *Feed) publish() {
	f.air.Store(f.planner.air)
	if len(f.planner.early) > 0 {
		f.keeper.wake.call()
	}
}

// ID returns the id that the head-end's sections carry.
func (f *Feed) ID() ecm.HeadendID { return f.id }

// Name implements [ca.System].
func (f *Feed) Name() string { return "head-end " + f.id.String() }

// SystemID implements [ca.System] and [ca.EMMSource].
func (f *Feed) SystemID() uint16 { return f.systemID }

// State implements [ca.System].
func (f *Feed) State() ca.State { return f.air.Load().State }

// Bitrate implements [ca.EMMSource].
func (f *Feed) Bitrate() int { return f.bitrate }

// Opening implements [ca.EMMSource]. It may be called again for each decoder
// that starts afresh.
func (f *Feed) Opening(maxPackets int) (packets []byte) {
	f.plan(func(p *planner) { packets = p.opening(maxPackets) })
	return packets
}

// Next implements [ca.EMMSource]. Announcements advance only through it.
func (f *Feed) Next(now time.Duration) (packets []byte) {
	f.plan(func(p *planner) {
		before := p.now
		packets = p.next(now)
		// A stream that outruns the wall clock still hears of changes in good time.
		if before/pollInterval != p.now/pollInterval {
			f.follower.wake.call()
		}
	})
	return packets
}

// A bell wakes a goroutine, and never blocks the caller.
type bell chan struct{}

func newBell() bell { return make(bell, 1) }

func (b bell) call() {
	select {
	case b <- struct{}{}:
	default:
	}
}
