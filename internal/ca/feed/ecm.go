package feed

import (
	"context"
	"fmt"
	"slices"

	"github.com/keyladder/keyladder/ecm"
	"github.com/keyladder/keyladder/emm"
	"github.com/keyladder/keyladder/internal/ca"
	"github.com/keyladder/keyladder/ts"
)

// onAir is what ECMs are made from at present. It is replaced, never changed.
type onAir struct {
	ca.State
	packages []keyInUse
	signers  signers
}

type keyInUse struct {
	services []uint16 // sorted; none: every service
	key      ecm.PackageKey
}

// keysFor returns the key of each package that holds one of the services.
func (a *onAir) keysFor(services []uint16) (keys []ecm.PackageKey) {
	for _, p := range a.packages {
		holds := func(service uint16) bool {
			_, found := slices.BinarySearch(p.services, service)
			return found
		}
		if len(p.services) == 0 || slices.ContainsFunc(services, holds) {
			keys = append(keys, p.key)
		}
	}
	return keys
}

// OpenECMs implements [ca.System].
func (f *Feed) OpenECMs(services []uint16) ca.ECMStream {
	return &ecmStream{feed: f, services: slices.Clone(services)}
}

type ecmStream struct {
	feed     *Feed
	services []uint16
	toggle   bool
	// The sender-keys EMMs of the last two ECMs: through SimulCrypt the one before the last is still on air.
	sets     [2][][]byte
	keyCount int // in the last ECM, plus one, so that a fault is reported when it begins
}

func (s *ecmStream) ECM(_ context.Context, request ca.ECMRequest) ([]byte, error) {
	if len(request.Periods) != 2 {
		return nil, fmt.Errorf("an ECM holds 2 crypto-periods, and %d were given", len(request.Periods))
	}
	header := ecm.Header{Toggle: s.toggle, Headend: s.feed.id, Period: request.Number, Algorithm: request.Periods[0].Algorithm}
	var seeds ecm.Seeds
	var sets [][]byte
	for i, period := range request.Periods {
		set, err := emm.MarshalSenderKeys(s.feed.id, period.Senders)
		if err != nil {
			return nil, err
		}
		header.SenderSets[i], seeds[i], sets = ecm.SenderSetIDOf(period.Senders), period.Seed, append(sets, set)
	}
	signers := s.feed.air.Load().signers.of(request.Periods)
	section, err := ecm.SealSigned(header, seeds, s.keys(ecm.MaxPackages-len(signers)*ecm.SignatureEntries), signers...)
	if err != nil {
		return nil, err
	}
	s.feed.carousel.holdSets(sets, s.sets[0])
	s.sets, s.toggle = [2][][]byte{s.sets[1], sets}, !s.toggle
	return ts.AppendSections(nil, 0, section), nil
}

func (s *ecmStream) keys(room int) []ecm.PackageKey {
	keys := s.feed.air.Load().keysFor(s.services)
	if s.keyCount != len(keys)+1 {
		s.keyCount = len(keys) + 1
		if len(keys) == 0 {
			s.feed.log.Warn("no package holds what is scrambled, so no card opens it; add one with casctl package add", "services", fmt.Sprint(s.services))
		} else if len(keys) > room {
			s.feed.log.Warn("the services are in more packages than an ECM holds; the newest packages do not open them",
				"services", fmt.Sprint(s.services), "limit", room)
		}
	}
	return keys[:min(len(keys), room)]
}

func (s *ecmStream) Close() {
	s.feed.carousel.holdSets(nil, slices.Concat(s.sets[:]...))
	s.sets = [2][][]byte{}
}
