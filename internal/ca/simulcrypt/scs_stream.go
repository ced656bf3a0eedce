package simulcrypt

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/keyladder/keyladder/internal/ca"
	"github.com/keyladder/keyladder/internal/ca/simulcrypt/wire"
)

const (
	firstStreamRetry   = 250 * time.Millisecond
	slowestStreamRetry = 8 * time.Second
	// An ECMG that has refused a stream for this long, and serves no other, gives way to its backup.
	refusalPatience = 1500 * time.Millisecond
)

// ecmStream gets one scrambling group's ECMs from an ECMG.
type ecmStream struct {
	scs      *SCS
	ids      *lease
	services []uint16

	busy           sync.Mutex   // held by ECM, which Close must wait for
	openOn         *ecmgChannel // where it is set up, or nil
	alwaysCriteria bool
	criteriaSent   []byte // since the set-up
	// An ECMG whose lead_CW is not below CW_per_msg works from earlier messages,
	// and forgets them with the stream. These are sent again to a new one.
	history []ca.ECMRequest

	criteria    []byte // of the last ECM
	newCriteria bool   // they differ from those of the one before

	servedOn *ecmgChannel // nil unless the last request got an ECM
	refusal  refusal
	retries  backOff
}

// A refusal is an ECMG's last error about a stream. It is not asked again for a while.
type refusal struct {
	on           *ecmgChannel
	err          error
	since, until time.Time
}

func (e *ecmStream) ECM(ctx context.Context, request ca.ECMRequest) ([]byte, error) {
	e.busy.Lock()
	defer e.busy.Unlock()
	channel := e.scs.current()
	switch {
	case ctx.Err() != nil:
		return nil, ctx.Err()
	case channel.Err() != nil:
		return nil, fmt.Errorf("not connected: %w", channel.Err())
	case !fits(request, channel.timing):
		return nil, errors.New("it has changed its lead_CW or CW_per_msg")
	case e.refusal.on == channel && time.Now().Before(e.refusal.until):
		return nil, e.refusal.err
	}
	packets, err := e.ask(ctx, channel, request)
	if err == nil {
		e.refusal.on = nil
		e.setServed(channel)
	} else if ctx.Err() == nil {
		e.noteRefusal(channel, err)
	}
	return packets, err
}

// HasNewCriteria implements ca.CriteriaWatcher.
func (e *ecmStream) HasNewCriteria() bool { return e.newCriteria }

func (e *ecmStream) setServed(on *ecmgChannel) {
	if e.servedOn != nil {
		e.servedOn.served.Add(-1)
	}
	if e.servedOn = on; on != nil {
		on.served.Add(1)
	}
}

func (e *ecmStream) noteRefusal(channel *ecmgChannel, err error) {
	e.setServed(nil)
	now := time.Now()
	if e.refusal.on != channel {
		e.refusal = refusal{on: channel, since: now}
		e.retries.reset()
	}
	e.refusal.err, e.refusal.until = err, now.Add(e.retries.next())
	hopeless := now.Sub(e.refusal.since) >= refusalPatience && channel.served.Load() == 0
	if hopeless && len(e.scs.config.endpoints) > 1 {
		channel.Abort(fmt.Errorf("it serves no stream: %w", err))
	}
}

func (e *ecmStream) ask(ctx context.Context, channel *ecmgChannel, request ca.ECMRequest) ([]byte, error) {
	if n := len(e.history); n > 0 && e.history[n-1].Number+1 != request.Number {
		e.history = nil // periods have gone by without this ECMG
	}
	criteria := e.scs.config.criteria.of(e.services...).current(e.scs.log)
	if e.openOn != channel {
		if err := e.open(ctx, channel, request.Duration); err != nil {
			return nil, fmt.Errorf("stream_setup: %w", err)
		}
		for _, earlier := range e.history {
			if !fits(earlier, channel.timing) {
				continue
			}
			if _, err := e.provide(ctx, channel, earlier, criteria); err != nil && !wire.IsFault(err, wire.TooFewCWs) {
				e.shut()
				return nil, fmt.Errorf("CW_provision: %w", err)
			}
		}
	}
	packets, err := e.provide(ctx, channel, request, criteria)
	// Until it has had these, an ECMG may well say that it lacks a control word.
	primers := channel.timing.Primers()
	if len(e.history) < primers && wire.IsFault(err, wire.TooFewCWs) {
		err = nil
	}
	if err != nil {
		return nil, fmt.Errorf("CW_provision: %w", err)
	}
	e.history = append(e.history, request)
	e.history = e.history[max(0, len(e.history)-primers):]
	e.criteria, e.newCriteria = criteria, e.criteria != nil && !bytes.Equal(criteria, e.criteria)
	return packets, nil
}

func fits(request ca.ECMRequest, timing ca.Timing) bool {
	n := len(request.Periods)
	return n == timing.PerMessage && request.Periods[n-1].Number == request.Number+uint32(timing.Lead)
}

func (e *ecmStream) open(ctx context.Context, channel *ecmgChannel, period time.Duration) error {
	if e.ids.after != nil {
		select {
		case <-e.ids.after:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	if n := int(channel.streams.Add(1)); channel.maxStreams > 0 && n > channel.maxStreams {
		channel.streams.Add(-1)
		return fmt.Errorf("its max_streams is %d; scramble fewer services", channel.maxStreams)
	}
	status, err := e.setUp(ctx, channel, period)
	for try := 1; try < idTries && wire.IsFault(err, wire.IDInUse) && !e.ids.chosen; try++ {
		e.scs.ids.move(e.ids, try)
		status, err = e.setUp(ctx, channel, period)
	}
	if wire.IsFault(err, wire.StreamInUse) || err != nil && ctx.Err() != nil {
		channel.CloseStream(e.ids.stream) // a set-up that we gave up on must not keep its ids
	}
	if err != nil {
		channel.streams.Add(-1)
		return err
	}
	e.openOn, e.criteriaSent = channel, nil
	e.alwaysCriteria = status.Fields().Uint8(wire.CriteriaTransferMode) != 0
	return nil
}

func (e *ecmStream) setUp(ctx context.Context, channel *ecmgChannel, period time.Duration) (wire.Message, error) {
	params := []wire.Param{wire.Uint16(wire.ECMID, e.ids.ecmID), wire.Uint16(wire.NominalCPDuration, cpUnits(period))}
	if channel.ladder != nil && len(e.services) > 0 { // Wireshark fails on an empty user-defined parameter
		params = append(params, servicesParam(e.services))
	}
	return channel.Call(ctx, e.ids.stream, wire.Request{Kind: wire.StreamSetup, Answer: wire.StreamStatus, Params: params})
}

// shut closes the stream at the ECMG, if it is open.
func (e *ecmStream) shut() {
	if e.openOn != nil {
		e.openOn.CloseStream(e.ids.stream)
		e.forget()
	}
}

func (e *ecmStream) forget() {
	e.openOn.streams.Add(-1)
	e.openOn = nil
}

// Close does not wait for the ECMG. The ids stay taken until it has let go of them.
func (e *ecmStream) Close() {
	release := e.scs.ids.end(e.ids)
	e.scs.tasks.Go(func() {
		e.busy.Lock()
		defer e.busy.Unlock()
		e.shut()
		e.setServed(nil)
		release()
	})
}
