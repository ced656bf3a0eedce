// Package inspect describes a transport stream and its conditional access, in
// text, JSON or HTML. It reads any stream once, in memory that does not grow with
// the stream's length.
package inspect

import (
	"errors"
	"io"
	"time"

	"github.com/keyladder/keyladder/ecm"
	"github.com/keyladder/keyladder/internal/ca/client"
	"github.com/keyladder/keyladder/klad"
	"github.com/keyladder/keyladder/ts"
)

const readSize = 1024 * ts.PacketSize

// Options are all optional.
type Options struct {
	Input string        // the stream's name in the report
	Limit time.Duration // stream time after which to stop
	// Decoder is tried on every scrambled service.
	Decoder *client.Client
	// Explain words the decoder's failures, with their remedies. By default they stand as they are.
	Explain func(error) string
	// Progress is called after each read.
	Progress func()
}

type inspector struct {
	clock   ts.Clock
	now     time.Duration
	tick    time.Duration // the clock's last step, and so its uncertainty
	packets uint64

	byPID      [ts.NullPID + 1]*pidState
	pids       []*pidState
	pat        table[ts.PATEntry]
	cat        table[ts.CA]
	patSeen    time.Duration
	services   map[uint16]*service
	systems    map[uint16]*CASystem
	si         serviceInformation
	senderSets map[ecm.SenderSetID][]klad.SenderKey

	prober   *prober // nil without a decoder
	findings findings
	timeline timeline
}

// Run reads source to its end. If reading fails after the first packet, it
// returns the report so far with the error.
func Run(source io.Reader, options Options) (*Report, error) {
	in := &inspector{
		services:   map[uint16]*service{},
		systems:    map[uint16]*CASystem{},
		findings:   findings{},
		senderSets: map[ecm.SenderSetID][]klad.SenderKey{},
		timeline:   timeline{slice: firstSlice},
	}
	if options.Decoder != nil {
		in.prober = &prober{client: options.Decoder, batch: options.Decoder.NewBatch(), explain: options.Explain}
		if options.Explain == nil {
			in.prober.explain = error.Error
		}
	}
	reader := ts.NewReader(source)
	err := in.read(reader, options)
	if in.packets == 0 {
		return nil, err
	}
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return in.report(options.Input, reader.Framing()), err
}

func (in *inspector) read(reader *ts.Reader, options Options) error {
	buf := make([]byte, readSize)
	var syncLosses uint64
	for {
		packets, err := reader.ReadPackets(buf)
		for ; syncLosses < reader.Framing().SyncLosses; syncLosses++ {
			in.raise(syncLoss, wholeStream, "the sync byte was lost and found again")
		}
		if err != nil {
			return err
		}
		for ; len(packets) > 0; packets = packets[ts.PacketSize:] {
			in.packet(packets[:ts.PacketSize])
			if options.Limit > 0 && in.now >= options.Limit {
				return nil
			}
		}
		if options.Progress != nil {
			options.Progress()
		}
	}
}

func (in *inspector) packet(p ts.Packet) {
	in.packets++
	if p.Damaged() {
		in.raise(transportError, wholeStream, "packets have transport_error_indicator set")
		return
	}
	if in.clock.Observe(p) {
		in.tick, in.now = in.clock.Now()-in.now, in.clock.Now()
		in.timeline.advance(in.now)
	}
	s := in.pid(p.PID())
	s.Packets++
	if s.id == ts.NullPID {
		return
	}
	in.checkContinuity(s, p)
	if s.standsFor != nil {
		in.checkContinuity(s.standsFor, p)
	}
	in.checkPCR(s, p)
	in.checkReferences(s)
	in.followScrambling(s, p)
	if in.prober != nil && s.media > 0 && p.UnitStart() && p.Scrambling() >= ts.EvenKey {
		for _, e := range s.guards {
			in.prober.readPacket(&e.climb, p)
		}
	}
	if s.carriesSections() {
		s.sections.Push(p, func(section ts.Section) { in.section(s, section) })
	}
}

// overdue returns the time since an event, and whether that is surely more than limit.
func (in *inspector) overdue(since, limit time.Duration) (Seconds, bool) {
	return Seconds(in.now - since), in.now-since-in.tick > limit
}
