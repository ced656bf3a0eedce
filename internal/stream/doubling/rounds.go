package doubling

import (
	"time"

	"github.com/keyladder/keyladder/internal/ca"
	"github.com/keyladder/keyladder/internal/cipher/payload"
	"github.com/keyladder/keyladder/internal/stream"
	"github.com/keyladder/keyladder/ts"
)

const (
	// keysBitrate paces the trace keys, in bit/s. With five colluders a pass then takes a second.
	keysBitrate  = 90_000
	passInterval = 500 * time.Millisecond
	ecmInterval  = 250 * time.Millisecond
)

// A roundState is how far a round has come.
type roundState uint8

const (
	dealing roundState = iota // its keys are in their first pass
	told                      // they and its ECMs are in the outbox
	aired                     // every decoder that is tuned in has its variant
	used                      // it has had a run
)

// A round is a [ca.Round] on air.
type round struct {
	ca.Round
	state  roundState
	number uint32
	keys   [2]*payload.Key

	rest                      [][]byte // of this pass
	keysDue, passDue, ecmsDue time.Duration
}

func (r *round) mark() ts.Scrambling { return ts.EvenKey + ts.Scrambling(r.number&1) }

// Advance plays what is due, in a crypto-period of the services that share the main PID's keys.
func (d *Doubler) Advance(services []uint16, period ca.Period) {
	if d.state == inRun && d.engine.Now-d.runBegan > longestRun {
		d.endRun()
	}
	if d.round == nil || d.roundIsOver(period) {
		d.beginRound(services, period)
	}
	if d.round != nil {
		d.playKeys(d.round, d.engine.Now)
	}
}

// roundIsOver waits for the other parity, which is all that the copies show of their round.
func (d *Doubler) roundIsOver(period ca.Period) bool {
	return d.round.state == used && d.state != inRun && (period.Number^d.round.number)&1 == 1
}

func (d *Doubler) beginRound(services []uint16, period ca.Period) {
	next := d.tracer.BeginRound(services, period)
	if next == nil {
		return
	}
	d.round = &round{Round: next, keysDue: d.engine.Now}
	for which, variant := range next.Variants() {
		key, err := payload.NewKey(variant.Algorithm, variant.ControlWord())
		if err != nil {
			panic(err) // klad derives only keys of the algorithm's size
		}
		d.round.number, d.round.keys[which] = variant.Number, key
	}
}

func (d *Doubler) playKeys(r *round, now time.Duration) {
	if r.state == told && !d.engine.Outbox.Waiting(d.Keys) {
		r.state = aired
	}
	if len(r.rest) == 0 && r.state != told && now >= max(r.passDue, r.keysDue) {
		r.rest, r.keysDue, r.passDue = d.made(r.Keys()), now, now+passInterval
	}
	for len(r.rest) > 0 && now >= r.keysDue {
		r.keysDue += time.Duration(8*d.send(r.rest[0])) * time.Second / keysBitrate
		if r.rest = r.rest[1:]; len(r.rest) == 0 && d.sendECMs() {
			r.state = max(r.state, told)
		}
	}
	if r.state >= aired && now >= r.ecmsDue {
		d.sendECMs()
	}
}

func (d *Doubler) sendECMs() (sent bool) {
	d.round.ecmsDue = d.engine.Now + ecmInterval
	ecms := d.made(d.round.ECMs())
	d.send(ecms...)
	return len(ecms) > 0
}

func (d *Doubler) send(sections ...[]byte) (bytes int) {
	packets := ts.AppendSections(nil, d.Keys, sections...)
	d.engine.Outbox.Queue(stream.ECMRank, d.Keys, packets, d.engine.Out)
	return len(packets)
}

// made passes sections on. Without them the round has no runs, and viewers lose nothing.
func (d *Doubler) made(sections [][]byte, err error) [][]byte {
	if err != nil && !d.warned {
		d.engine.Log.Error("cannot make the keys of a trace, which stands still", "error", err)
	}
	d.warned = d.warned || err != nil
	return sections
}
