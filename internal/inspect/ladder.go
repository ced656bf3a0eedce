package inspect

import (
	"bytes"
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/keyladder/keyladder/internal/ca"
	"github.com/keyladder/keyladder/internal/ca/client"
	"github.com/keyladder/keyladder/internal/message/fault"
	"github.com/keyladder/keyladder/internal/stream/psi"
	"github.com/keyladder/keyladder/ts"
)

// The steps that come before and after those of the CA client.
const (
	stepSignalling = "ECM PID in the PMT"
	stepOnAir      = "ECM on air"
	stepPayload    = "key fits the packets"
)

var (
	errNoECMPID = fault.TryFixedKey.Mends(errors.New("the PMT names no ECM PID"))
	errNoECM    = errors.New("no ECM came; check that the multiplexer passes the ECM PID")
	errWrongKey = errors.New("the chip's key does not descramble the packets; the scrambler uses another seed, algorithm or set of sender keys than its ECM says")

	pesStartCode = []byte{0, 0, 1}
)

// A Ladder tells how far a decoder gets with a service. It holds no secret.
type Ladder struct {
	OK bool `json:"ok"`
	// Time is when the decoder first had a key, or else when it first failed at this step.
	Time Seconds `json:"time"`
	// Steps ends with the first that fails.
	Steps []Step `json:"steps"`
}

// A Step is one link between the stream and its key.
type Step struct {
	Name    string `json:"name"`
	OK      bool   `json:"ok"`
	Problem string `json:"problem,omitempty"`

	err error
}

// Last returns the step that failed, if one did.
func (l *Ladder) Last() Step { return l.Steps[len(l.Steps)-1] }

func (l Ladder) then(name string, err error) Ladder {
	step := Step{Name: name, OK: err == nil, err: err}
	return Ladder{OK: step.OK, Time: l.Time, Steps: append(slices.Clip(l.Steps), step)}
}

// prober plays the part of a descrambler.
type prober struct {
	client  *client.Client
	batch   ca.Batch
	explain func(error) string
	lessons uint64 // EMMs that taught a card something
}

// climb is a decoder's progress with one ECM stream.
type climb struct {
	attempt Ladder // with the ECM on air
	lessons uint64 // the prober's, at that attempt
	keys    ca.Keys
	loaded  bool
	proven  bool // the keys have descrambled a packet

	success    *Ladder // the first
	goodPeriod uint32  // of the latest success
	failure    *Ladder // the first at its step, since the latest success
	loss       *Ladder // the first failure that cost a viewer the picture
}

func (p *prober) readEMM(section ts.Section) {
	if p != nil && p.client.HandleEMM(section) {
		p.lessons++
	}
}

// readECM takes an ECM up the ladder when it is new, and again if a card has learned since it failed.
func (p *prober) readECM(c *climb, section ts.Section, fresh bool, now time.Duration) {
	if p == nil || !fresh && (c.loaded || c.lessons == p.lessons) {
		return
	}
	if fresh && c.attempt.Steps != nil {
		p.settle(c)
	}
	c.lessons = p.lessons
	c.attempt = Ladder{Time: Seconds(now)}.then(stepSignalling, nil).then(stepOnAir, nil)
	for _, step := range p.client.Diagnose(section) {
		c.attempt = c.attempt.then(step.Name, step.Err)
	}
	if c.attempt.OK {
		keys, err := p.client.OpenECM(section)
		c.keys, c.loaded, c.proven = keys, err == nil, false
	}
}

// readPacket descrambles a copy of a packet that must start with a PES header.
// A packet of the other parity is no test: its key may be the one before the ECM's.
func (p *prober) readPacket(c *climb, packet ts.Packet) {
	if !c.loaded || c.proven || uint32(packet.Scrambling())&1 != c.keys.Period&1 {
		return
	}
	payload := slices.Clone(packet.Payload())
	p.batch.Add(c.keys.Current, payload)
	err := p.batch.Flush()
	if err == nil && !bytes.HasPrefix(payload, pesStartCode) {
		err = errWrongKey
	}
	c.proven = err == nil
	if c.attempt.Last().Name == stepPayload {
		c.attempt.Steps = c.attempt.Steps[:len(c.attempt.Steps)-1]
	}
	c.attempt = c.attempt.then(stepPayload, err)
}

// settle gives the verdict on an ECM whose time is over.
func (p *prober) settle(c *climb) {
	if c.loaded {
		p.client.Release(c.keys)
		c.loaded = false
	}
	attempt := c.attempt
	if !attempt.OK {
		if c.failure == nil || c.failure.Last().Name != attempt.Last().Name {
			c.failure = &attempt
		}
		return
	}
	// Failures before the first success are only the wait for EMMs. Later ones do
	// no harm if the ECMs on either side of them hold the keys of all periods.
	if c.success == nil {
		c.success = &attempt
	} else if c.failure != nil && (uint16(c.keys.Period-c.goodPeriod) > 2 || c.failure.Last().Name == stepPayload) {
		c.loss = cmp.Or(c.loss, c.failure)
	}
	if c.proven {
		c.success.Steps = attempt.Steps
	}
	c.goodPeriod, c.failure = c.keys.Period, nil
}

func (p *prober) verdict(e *ecmStream) Ladder {
	c := &e.climb
	if e.Sections == 0 {
		return Ladder{}.then(stepSignalling, nil).then(stepOnAir, errNoECM)
	}
	// The last ECM may be waiting for an EMM that has come since.
	p.readECM(c, e.last, false, e.seen)
	p.settle(c)
	return *cmp.Or(c.loss, c.failure, c.success)
}

// ladder returns the verdict on a service: every scrambled component must open, by any of its CA systems.
func (in *inspector) ladder(v *service) *Ladder {
	var result *Ladder
	for _, c := range v.pmt.Components {
		if in.byPID[c.PID].scrambled() == 0 {
			continue
		}
		best := Ladder{}.then(stepSignalling, errNoECMPID)
		for _, ca := range psi.ComponentCAs(v.pmt, c) {
			if e := in.byPID[ca.PID].ecm; e != nil && !best.OK && (e.verdict.OK || len(e.verdict.Steps) > len(best.Steps)) {
				best = e.verdict
			}
		}
		if result == nil || result.OK && !best.OK {
			result = &best
		}
	}
	if result != nil && !result.OK {
		failed := &result.Steps[len(result.Steps)-1]
		failed.Problem = in.prober.explain(failed.err)
		when := occurrences{1, result.Time.duration(), result.Time.duration()}
		in.findings.conclude(ladderBroken, onService(v.id), when, "the decoder fails at the step %q: %s", failed.Name, failed.Problem)
	}
	return result
}
