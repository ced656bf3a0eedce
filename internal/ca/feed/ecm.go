package feed

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/keyladder/keyladder/ecm"
	"github.com/keyladder/keyladder/emm"
	"github.com/keyladder/keyladder/internal/ca"
	"github.com/keyladder/keyladder/internal/message/fault"
	"github.com/keyladder/keyladder/internal/operator"
	"github.com/keyladder/keyladder/internal/operator/split"
	"github.com/keyladder/keyladder/ts"
)

// onAir is what ECMs are made from at present. It is replaced, never changed.
type onAir struct {
	ca.State
	packages []namedKeys
	signers  signers
	eras     []ca.Era // of a pair
	splits   split.Orders
}

type namedKeys struct {
	services []uint16         // sorted; none: every service
	keys     []ecm.PackageKey // oldest first
}

func (a *onAir) packagesFor(services []uint16) []namedKeys {
	return slices.DeleteFunc(slices.Clone(a.packages), func(p namedKeys) bool { return !holdsAny(p.services, services) })
}

// keysFor returns the keys of the packages that hold one of the services. If room
// is short, each package keeps its oldest key first, which every viewer has, and
// then its newest ones.
func (a *onAir) keysFor(services []uint16, room int) (keys []ecm.PackageKey) {
	packages := a.packagesFor(services)
	taken := make([][]ecm.PackageKey, len(packages))
	for turn := range operator.KeptKeys {
		for i, p := range packages {
			if turn >= len(p.keys) {
				continue
			}
			key := p.keys[(len(p.keys)-turn)%len(p.keys)]
			if shares := a.splits.For(key.ID).Shares(key); len(shares) <= room {
				taken[i], room = append(taken[i], shares...), room-len(shares)
			}
		}
	}
	for _, some := range taken {
		slices.SortFunc(some, func(a, b ecm.PackageKey) int { return cmp.Compare(a.ID.Epoch, b.ID.Epoch) })
		keys = append(keys, some...)
	}
	return keys
}

// leastEntries is the room that it takes for every viewer to open an ECM.
func (a *onAir) leastEntries(services []uint16) (entries int) {
	for _, p := range a.packagesFor(services) {
		entries += a.splits.For(p.keys[0].ID).Count()
	}
	return entries
}

func roomBeside(signers signers) int { return ecm.MaxPackages - len(signers)*ecm.SignatureEntries }

// OpenECMs implements [ca.System].
func (f *Feed) OpenECMs(services []uint16) ca.ECMStream {
	s := &ecmStream{feed: f, services: slices.Clone(services), packages: -1}
	f.plan(func(p *planner) {
		p.streams[s] = true
		p.markOwn()
	})
	return s
}

type ecmStream struct {
	feed     *Feed
	services []uint16
	// These are guarded like the planner. sets holds the sender-keys EMMs of the
	// last two ECMs: through SimulCrypt the one before the last is still on air.
	sets     [2][][]byte
	packages int // in the last ECM, so that a fault is reported when it begins
}

func (s *ecmStream) ECM(_ context.Context, request ca.ECMRequest) ([]byte, error) {
	if len(request.Periods) != 2 {
		return nil, fmt.Errorf("an ECM holds 2 crypto-periods, and %d were given", len(request.Periods))
	}
	if _, err := s.setsOf(request); err != nil {
		return nil, err
	}
	header := ecm.Header{Toggle: request.Toggle, Headend: s.feed.id, Period: request.Number, Algorithm: request.Periods[0].Algorithm}
	var seeds ecm.Seeds
	for i, period := range request.Periods {
		header.SenderSets[i], seeds[i] = ecm.SenderSetIDOf(period.Senders), period.Seed
	}
	air := s.feed.air.Load()
	signers := air.signers.of(request.Periods)
	section, err := ecm.SealSigned(header, seeds, air.keysFor(s.services, roomBeside(signers)), signers...)
	if err != nil {
		return nil, err
	}
	return ts.AppendSections(nil, 0, section), nil
}

func (s *ecmStream) setsOf(request ca.ECMRequest) (sets [][]byte, err error) {
	for _, period := range request.Periods {
		set, err := emm.MarshalSenderKeys(s.feed.id, period.Senders)
		if err != nil {
			return nil, err
		}
		sets = append(sets, set)
	}
	return sets, nil
}

// OnAir implements [ca.AirWatcher].
func (s *ecmStream) OnAir(request ca.ECMRequest) {
	sets, _ := s.setsOf(request) // or there had been no ECM
	s.feed.plan(func(p *planner) {
		if !p.streams[s] {
			return
		}
		p.sets.hold(sets, s.sets[0])
		p.senders.inUse = request.Periods[0].Senders
		s.sets = [2][][]byte{s.sets[1], sets}
		s.checkPackages(p.air.leastEntries(s.services), roomBeside(p.air.signers.of(request.Periods)))
	})
}

func (s *ecmStream) checkPackages(count, room int) {
	switch {
	case count == s.packages:
	case count == 0:
		s.feed.log.Warn("no package holds what is scrambled, so no card opens it", "services", fmt.Sprint(s.services), fault.AddPackageForServices.Attr())
	case count > room:
		s.feed.log.Warn("the services are in more packages than an ECM holds; the newest packages do not open them",
			"services", fmt.Sprint(s.services), "limit", room)
	case count > room/2:
		s.feed.log.Warn("the services are in so many packages that an ECM cannot name two keys of each; if all change at once, a card that is sold meanwhile must wait",
			"services", fmt.Sprint(s.services), "limit", room/2)
	}
	s.packages = count
}

func (s *ecmStream) Close() {
	s.feed.plan(func(p *planner) {
		p.sets.hold(nil, slices.Concat(s.sets[:]...))
		s.sets = [2][][]byte{}
		delete(p.streams, s)
		p.markOwn()
	})
}
