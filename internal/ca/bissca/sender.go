package bissca

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	mathrand "math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/keyladder/keyladder/internal/ca"
	"github.com/keyladder/keyladder/klad"
	"github.com/keyladder/keyladder/ts"
)

const (
	// MinPeriod is the standard's least time between two ECMs that differ.
	MinPeriod = time.Second
	// ECMInterval is its least time between repeats of an ECM.
	ECMInterval = 100 * time.Millisecond

	// ecmDelay lets the last packets of a period pass before an ECM overwrites their word.
	ecmDelay     = 250 * time.Millisecond
	scanInterval = 250 * time.Millisecond
	// emmBitrate has room for a full table at each emmInterval.
	emmBitrate = 200_000
)

// Options are the choices of [OpenSender].
type Options struct {
	Session Session
	Flags   Flags
	Log     *slog.Logger
}

// A Sender entitles the receivers whose keys are in a folder, for one stream. It
// is a [ca.System] and a [ca.EMMSource]. Only its own goroutine touches the disk.
type Sender struct {
	folder folder

	mu       sync.Mutex
	schedule *schedule
	faults   []error

	stop     context.CancelFunc
	scanning sync.WaitGroup
}

var (
	_ ca.System       = (*Sender)(nil)
	_ ca.ECMDescriber = (*Sender)(nil)
	_ ca.EMMSource    = (*Sender)(nil)
	_ ca.EMMDescriber = (*Sender)(nil)
)

// OpenSender reads the folder, and follows it until Close.
func OpenSender(dir string, options Options) (*Sender, error) {
	s := &Sender{folder: folder{dir: dir, log: cmp.Or(options.Log, slog.New(slog.DiscardHandler))}}
	receivers, faults, err := s.folder.scan()
	if err != nil {
		return nil, err
	}
	if len(receivers) == 0 {
		s.folder.log.Warn("no BISS-CA receiver is entitled yet; put their public keys into the folder", "folder", dir)
	}
	s.schedule, s.faults = newSchedule(options.Session, options.Flags, receivers), faults
	ctx, stop := context.WithCancel(context.Background())
	s.stop = stop
	s.scanning.Go(func() { s.follow(ctx) })
	return s, nil
}

// Close stops following the folder.
func (s *Sender) Close() {
	s.stop()
	s.scanning.Wait()
}

func (s *Sender) follow(ctx context.Context) {
	ticker := time.NewTicker(scanInterval)
	defer ticker.Stop()
	for readable := true; ; {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		err := s.rescan()
		if err != nil && readable {
			s.folder.log.Warn("the BISS-CA receivers stay as they are", "error", err)
		}
		readable = err == nil
	}
}

func (s *Sender) rescan() error {
	receivers, faults, err := s.folder.scan()
	s.mu.Lock()
	defer s.mu.Unlock()
	if err != nil {
		s.faults = []error{err}
		return err
	}
	s.faults = faults
	s.schedule.entitle(receivers)
	return nil
}

// Status returns the number of entitled receivers, and what is wrong with the folder.
func (s *Sender) Status() (receivers int, faults []error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.schedule.receivers), s.faults
}

// Name implements [ca.System].
func (*Sender) Name() string { return "BISS-CA" }

// SystemID implements [ca.System] and [ca.EMMSource].
func (*Sender) SystemID() uint16 { return SystemID }

// ECMPrivateData implements [ca.ECMDescriber].
func (s *Sender) ECMPrivateData([]uint16) []byte { return s.schedule.session.descriptor() }

// EMMPrivateData implements [ca.EMMDescriber].
func (s *Sender) EMMPrivateData() []byte { return s.schedule.session.descriptor() }

// State implements [ca.System].
func (s *Sender) State() ca.State {
	s.mu.Lock()
	defer s.mu.Unlock()
	timing := ca.Timing{DelayStart: ecmDelay, MinPeriod: MinPeriod, Lead: 1, PerMessage: 2}
	return ca.State{Revision: s.schedule.revision, Emergencies: s.schedule.emergencies, Timing: timing}
}

// Bitrate implements [ca.EMMSource].
func (*Sender) Bitrate() int { return emmBitrate }

// Opening implements [ca.EMMSource].
func (s *Sender) Opening(maxPackets int) (packets []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, table := range s.schedule.tables {
		if len(packets)+len(table) <= maxPackets*ts.PacketSize {
			packets = append(packets, table...)
		}
	}
	return packets
}

// Next implements [ca.EMMSource]. Session keys change only through it.
func (s *Sender) Next(now time.Duration) []byte {
	s.mu.Lock()
	defer s.mu.Unlock()
	return bytes.Clone(s.schedule.next(now))
}

// OpenECMs implements [ca.System].
func (s *Sender) OpenECMs([]uint16) ca.ECMStream {
	return &ecmStream{sender: s, last: ECM{Session: s.schedule.session, Version: anyVersion()}}
}

// anyVersion makes it unlikely that a receiver takes the first section of a new
// run for a repeat of the last run's.
func anyVersion() uint8 { return uint8(mathrand.N(32)) }

type ecmStream struct {
	sender *Sender
	last   ECM
}

// ECM gives the same bytes again for the same words and session key, so that a
// receiver sees a change only when there is one.
func (e *ecmStream) ECM(_ context.Context, request ca.ECMRequest) ([]byte, error) {
	if len(request.Periods) != 2 {
		return nil, fmt.Errorf("an ECM holds 2 crypto-periods, and %d were given", len(request.Periods))
	}
	var words [2][]byte
	for _, period := range request.Periods {
		if period.Algorithm != klad.CISSA {
			return nil, errors.New("BISS-CA scrambles only with cissa")
		}
		words[period.Number%2] = period.ControlWord()
	}
	e.sender.mu.Lock()
	parity, key := e.sender.schedule.keyInUse()
	e.sender.mu.Unlock()
	if held := e.last.open(key); !slices.EqualFunc(held[:], words[:], bytes.Equal) {
		e.last.Version, e.last.KeyParity = e.last.Version+1, parity
		rand.Read(e.last.iv[:])
		e.last.seal(key, words)
	}
	return ts.AppendSections(nil, 0, e.last.marshal()), nil
}

func (*ecmStream) Close() {}
