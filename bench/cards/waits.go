//go:build unix

package main

import (
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"time"

	"github.com/keyladder/keyladder/internal/operator"
	"github.com/keyladder/keyladder/internal/testkit/airtest"
)

// waits are in stream time. Each is the longest that was seen.
type waits struct {
	keysPass, pairingsTurn time.Duration // as the head-end and the feed reckon them
	fresh                  time.Duration

	offOne, offAllPackages, offWhileBusy time.Duration

	oneCancelled, allCancelled, foretold    time.Duration
	cancelledOverRestart, steadilyCancelled time.Duration

	emergency, foretoldCost time.Duration
	rekey                   time.Duration
	payersDark              time.Duration
}

// measureWaits plays the real feed to real clients.
func measureWaits(ctx context.Context, dir string, size shape, rekey bool) (w waits, err error) {
	s := &stage{shape: size, ctx: ctx, random: rand.New(rand.NewPCG(1, 2))}
	if s.Operation, err = airtest.NewOperation(ctx, dir, filepath.Join(dir, "headend")); err != nil {
		return w, err
	}
	defer s.Close()
	defer func() {
		switch caught := recover().(type) {
		case nil:
		case failure:
			err = caught.error
		default:
			panic(caught)
		}
	}()
	s.fill()
	s.switchOn(slices.Concat(s.payers, s.leavers)...)
	s.restart(s.packages)
	s.until(func() bool { return s.station.Now > 3*time.Second })
	w.keysPass, w.pairingsTurn = must(s.Outlook(ctx)).KeysPass.Duration(), s.station.Feed.Health().PairingsTurn

	w.oneCancelled, _ = s.cancel(s.leavers[:1])
	s.sell(s.leavers[:1])
	s.calmDown()
	w.allCancelled, w.foretold = s.cancel(s.leavers)
	w.offAllPackages = s.wake(s.sleepers[0], 0)
	s.restart(1)
	w.offOne = s.wake(s.sleepers[0], 0)
	s.restart(s.packages)
	s.sell(s.leavers)
	s.calmDown()
	w.cancelledOverRestart = s.cancelAndRestart(w.keysPass * 3 / 4)
	s.sell(s.leavers)
	s.calmDown()
	s.busy = s.services(s.packages)[(s.packages+1)/2:]
	w.offWhileBusy = s.wake(s.sleepers[0], 3*w.keysPass)
	s.calmDown()
	w.steadilyCancelled, w.fresh = s.busyDay(w.keysPass)
	s.calmDown()
	if rekey {
		check(s.Rekey(ctx))
		s.until(func() bool { return len(s.station.Periods[0].Senders) > 1 })
		w.rekey = s.until(func() bool { return len(s.station.Periods[0].Senders) == 1 })
	}
	s.calmDown()
	w.payersDark = s.payersDark
	w.emergency, w.foretoldCost = s.emergency()
	s.switchOff(slices.Clone(s.tuned)...)
	s.stop()
	return w, nil
}

func entitlements(viewers []*viewer) (list []operator.Entitlement) {
	for _, v := range viewers {
		list = append(list, v.entitlement())
	}
	return list
}

func (s *stage) sell(viewers []*viewer) {
	must(s.Entitle(s.ctx, entitlements(viewers)))
	s.until(all(viewers, true))
}

func (s *stage) cancel(viewers []*viewer) (took, foretold time.Duration) {
	must(s.Unentitle(s.ctx, entitlements(viewers)))
	foretold = must(s.Outlook(s.ctx)).InEffect.Duration()
	return s.until(all(viewers, false)), foretold
}

// cancelAndRestart restarts the scrambler while it announces the new keys of all packages.
func (s *stage) cancelAndRestart(after time.Duration) time.Duration {
	began := s.Clock.Now()
	must(s.Unentitle(s.ctx, entitlements(s.leavers)))
	s.play(after)
	s.restart(s.packages)
	s.until(all(s.leavers, false))
	return s.Clock.Now().Sub(began)
}

// wake switches a decoder on again and again, for some time and at least twice. It keeps
// nothing, so from the second time on it has just missed its EMM, which is the worst case.
func (s *stage) wake(v *viewer, d time.Duration) (longest time.Duration) {
	for times, end := 0, s.Clock.Now().Add(d); times < 2 || s.Clock.Now().Before(end); times++ {
		s.switchOn(v)
		longest = max(longest, s.until(all([]*viewer{v}, true)))
		s.switchOff(v)
	}
	return longest
}

// busyDay has a cancellation each second, in any package, a full lane of fresh cards, and at
// last a restart. Once that has gone on for a while, each leaver is cancelled at the worst moment, just as
// it has been given a new key. Each decoder from stock is switched on again as soon as it has a picture.
func (s *stage) busyDay(warmUp time.Duration) (cancelled, fresh time.Duration) {
	waiting := slices.Clone(s.customers[len(s.fromStock):])
	since := map[*viewer]time.Time{}
	for _, v := range s.fromStock {
		waiting, since[v] = append(waiting, v.chip), s.Clock.Now()
	}
	must(s.Refresh(s.ctx, waiting))
	s.switchOn(s.fromStock...)
	s.busy = s.services(s.packages)
	warm, lessons := s.Clock.Now().Add(warmUp), map[*viewer]int{}
	for dark := map[*viewer]bool{}; len(dark) < len(s.leavers); {
		s.step()
		now := s.Clock.Now()
		for _, v := range s.leavers {
			switch pays := since[v].IsZero(); {
			case pays && now.After(warm) && v.Lessons > lessons[v]:
				must(s.Unentitle(s.ctx, entitlements([]*viewer{v})))
				since[v] = now
			case !pays && !v.Picture && !dark[v]:
				dark[v], cancelled = true, max(cancelled, now.Sub(since[v]))
			}
			lessons[v] = v.Lessons
		}
		for _, v := range s.fromStock {
			if fresh = max(fresh, now.Sub(since[v])); v.Picture {
				since[v] = now
				s.switchOff(v)
				s.switchOn(v)
			}
		}
	}
	s.switchOff(s.fromStock...)
	s.restart(s.packages) // with keys under way
	return cancelled, fresh
}

// emergency rotates the package of the payer with the highest card, who is the last to get the key.
func (s *stage) emergency() (dark, foretold time.Duration) {
	last := s.payers[len(s.payers)-1]
	hurried := *s.Headend
	hurried.Emergency, hurried.Foresee = true, func(f operator.Forecast) { foretold = f.Blackout.Duration() }
	must(hurried.Rotate(s.ctx, airtest.Package(last.service)))
	s.until(func() bool { return last.Failure != nil })
	return s.until(func() bool { return last.Failure == nil }), foretold
}

func (w waits) print(out io.Writer, size shape) {
	fmt.Fprint(out, "| wait, in stream time | seconds |\n| --- | ---: |\n")
	for _, row := range []struct {
		name string
		took time.Duration
	}{
		{"one pass of all package keys, as casctl reckons it", w.keysPass},
		{"one turn of the pairings, as the scrambler reckons it", w.pairingsTurn},
		{fmt.Sprintf("a picture for a fresh card, with %d waiting", size.freshCards()), w.fresh},
		{"a picture after being off through a rotation, with one package on the multiplex", w.offOne},
		{"the same with all packages on it", w.offAllPackages},
		{"the same while the other half of the packages have steady cancellations", w.offWhileBusy},
		{"a cancelled card goes dark, after cancellations in one package", w.oneCancelled},
		{"the same after cancellations in all packages", w.allCancelled},
		{"what casctl foretold of that", w.foretold},
		{"the same with a restart on the way", w.cancelledOverRestart},
		{"the same at the worst moment of steady cancellations, with those fresh cards", w.steadilyCancelled},
		{"an emergency in one package keeps a paying viewer from new seeds", w.emergency},
		{"what casctl foretold of that", w.foretoldCost},
		{"a routine re-key has two senders in h (0: not measured)", w.rekey},
		{"paying viewers were dark, in all of that but the emergency, with four restarts", w.payersDark},
	} {
		fmt.Fprintf(out, "| %s | %.1f |\n", row.name, row.took.Seconds())
	}
}
