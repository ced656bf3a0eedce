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

	"github.com/keyladder/keyladder/ecm"
	"github.com/keyladder/keyladder/internal/operator"
	"github.com/keyladder/keyladder/internal/testkit/airtest"
)

// waits are in stream time. Each is the longest that was seen.
type waits struct {
	keysPass, pairingsTurn   time.Duration // as the head-end and the feed reckon them
	oneCancelled             time.Duration
	allCancelled, foretold   time.Duration
	steadilyCancelled, fresh time.Duration
	offAllPackages, offOne   time.Duration
	emergency, foretoldCost  time.Duration
	rekey                    time.Duration
	payersDark               time.Duration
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
	s.Clock.Advance(48 * time.Hour)
	w.allCancelled, w.foretold = s.cancel(s.leavers)
	w.offAllPackages = s.wake(s.sleepers[0])
	s.restart(1)
	w.offOne = s.wake(s.sleepers[0])
	s.restart(s.packages)
	s.sell(s.leavers)
	w.steadilyCancelled, w.fresh = s.busyDay()
	if rekey {
		s.Clock.Advance(48 * time.Hour)
		check(s.Rekey(ctx))
		s.until(func() bool { return len(s.station.Periods[0].Senders) > 1 })
		w.rekey = s.until(func() bool { return len(s.station.Periods[0].Senders) == 1 })
	}
	s.until(func() bool { return s.station.Feed.Health().WaitingKeys == 0 })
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

// wake switches a decoder on twice. The second time it has just missed its EMM, which is the worst case.
func (s *stage) wake(v *viewer) (longest time.Duration) {
	for range 2 {
		s.switchOn(v)
		longest = max(longest, s.until(all([]*viewer{v}, true)))
		s.switchOff(v)
	}
	return longest
}

// busyDay has cancellations in every package all the time, a full lane of fresh cards, and a
// restart. Each leaver is cancelled at the worst moment, just as its package's key goes on air.
// Each decoder from stock is switched on again as soon as it has a picture.
func (s *stage) busyDay() (cancelled, fresh time.Duration) {
	waiting := slices.Clone(s.customers[:len(s.customers)-2*s.packages]) // the leavers were just sold to
	for _, v := range s.fromStock {
		waiting = append(waiting, v.chip)
	}
	must(s.Refresh(s.ctx, waiting))
	s.switchOn(s.fromStock...)
	since := map[*viewer]time.Time{}
	for _, v := range s.fromStock {
		since[v] = s.Clock.Now()
	}
	first, epochs := s.epochs(), s.epochs()
	s.churn(s.services(s.packages))
	for dark := map[*viewer]bool{}; len(dark) < len(s.leavers); {
		s.step()
		now, before := s.Clock.Now(), epochs
		epochs = s.epochs()
		for _, v := range s.leavers {
			switch changed := epochs[v.service] != before[v.service]; {
			case changed && before[v.service] == first[v.service]:
				s.churn([]uint16{v.service})
			case changed && since[v].IsZero():
				must(s.Unentitle(s.ctx, entitlements([]*viewer{v})))
				since[v] = now
			case changed:
				s.churn([]uint16{v.service})
			case !v.Picture && !dark[v]:
				dark[v], cancelled = true, max(cancelled, now.Sub(since[v]))
			}
		}
		for _, v := range s.fromStock {
			if v.Picture {
				fresh, since[v] = max(fresh, now.Sub(since[v])), now
				s.switchOff(v)
				s.switchOn(v)
			}
		}
	}
	for _, v := range s.fromStock {
		fresh = max(fresh, s.Clock.Now().Sub(since[v]))
	}
	s.switchOff(s.fromStock...)
	s.restart(s.packages) // with keys under way
	return cancelled, fresh
}

// churn sells some packages to a customer, and cancels them.
func (s *stage) churn(services []uint16) {
	var list []operator.Entitlement
	for _, service := range services {
		list = append(list, operator.Entitlement{Chip: s.customers[0], Package: airtest.Package(service)})
	}
	must(s.Entitle(s.ctx, list))
	must(s.Unentitle(s.ctx, list))
}

// epochs returns the newest epoch on air of each package.
func (s *stage) epochs() map[uint16]uint32 {
	epochs := map[uint16]uint32{}
	for _, id := range must(ecm.Parse(s.station.ECM)).Keys {
		epochs[id.Package] = max(epochs[id.Package], id.Epoch)
	}
	return epochs
}

// emergency rotates the package of the payer with the highest card, who is the last to get the key.
func (s *stage) emergency() (dark, foretold time.Duration) {
	s.Clock.Advance(48 * time.Hour)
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
		{"a cancelled card goes dark, after cancellations in one package", w.oneCancelled},
		{"the same after cancellations in all packages", w.allCancelled},
		{"what casctl foretold of that", w.foretold},
		{"the same at the worst moment of steady cancellations, with those fresh cards", w.steadilyCancelled},
		{"an emergency in one package keeps a paying viewer from new seeds", w.emergency},
		{"what casctl foretold of that", w.foretoldCost},
		{"a routine re-key has two senders in h (0: not measured)", w.rekey},
		{"paying viewers were dark, in all of that but the emergency, with three restarts", w.payersDark},
	} {
		fmt.Fprintf(out, "| %s | %.1f |\n", row.name, row.took.Seconds())
	}
}
