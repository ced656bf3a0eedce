//go:build unix

package main

import (
	"context"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/keyladder/keyladder/internal/operator"
	"github.com/keyladder/keyladder/internal/operator/store"
	"github.com/keyladder/keyladder/internal/testkit/airtest"
	"github.com/keyladder/keyladder/klad"
)

// The default crypto-period, and the longest that a scrambler holds an EMM back.
var multiplex = airtest.Multiplex{CryptoPeriod: 10 * time.Second, EMMDelay: 1500 * time.Millisecond, PollSteps: 2}

// A shape is the size of a head-end.
type shape struct {
	cards, packages, bitrate int
	share                    float64 // of the cards that hold each package
}

// freshCards is how many cards wait in the lane for fresh cards.
func (s shape) freshCards() int { return max(100, s.cards/1000) }

// A viewer has a decoder folder and one package.
type viewer struct {
	chip    klad.ChipID
	service uint16
	*airtest.Decoder
}

func (v *viewer) entitlement() operator.Entitlement {
	return operator.Entitlement{Chip: v.chip, Package: airtest.Package(v.service)}
}

// A stage is a head-end on air in simulated time. Its methods panic with a failure, which measureWaits returns.
type stage struct {
	shape
	*airtest.Operation
	ctx     context.Context
	random  *rand.Rand
	station *airtest.Station

	// There is one of each for each package. Those from stock have never been paired.
	payers, leavers, sleepers, fromStock []*viewer
	customers                            []klad.ChipID // have chips, and no decoders
	tuned                                []*viewer
	busy                                 []uint16      // the packages in which the crowd is cancelling
	payersDark                           time.Duration // summed over the payers
}

type failure struct{ error }

func check(err error) {
	if err != nil {
		panic(failure{err})
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

// fill spreads the viewers evenly among the crowd, and lets two days pass.
func (s *stage) fill() {
	check(s.AddPackages(s.ctx, s.packages))
	check(s.SetPace(s.ctx, func(p *store.Pace) { p.EMMBitrate = s.bitrate })) // no report outlasts the days that are skipped
	s.addCustomers()
	roles := []*[]*viewer{&s.payers, &s.leavers, &s.sleepers, &s.fromStock}
	chips := must(s.NewDecoders(s.ctx, len(roles)*s.packages))
	crowd := s.cards - len(chips) - len(s.customers)
	for i, chip := range chips {
		size := crowd / (len(chips) - i)
		check(s.AddCrowd(s.ctx, size, s.share, s.random))
		crowd -= size
		v, role := &viewer{chip: chip, service: uint16(1 + i/len(roles))}, roles[i%len(roles)]
		must(s.Issue(s.ctx, []klad.ChipID{chip}))
		must(s.Entitle(s.ctx, []operator.Entitlement{v.entitlement()}))
		check(s.Install(s.ctx, role == &s.fromStock, chip))
		*role = append(*role, v)
	}
	s.Clock.Advance(48 * time.Hour)
}

func (s *stage) addCustomers() {
	var keys []klad.ChipKey
	var sales []operator.Entitlement
	for range s.freshCards() {
		key := must(klad.NewChip(klad.X25519, klad.NewSecret())).Key()
		keys, s.customers = append(keys, key), append(s.customers, key.ID())
		for _, service := range s.services(s.packages) {
			if s.random.Float64() < s.share {
				sales = append(sales, operator.Entitlement{Chip: key.ID(), Package: airtest.Package(service)})
			}
		}
	}
	check(s.Certify(s.ctx, keys...))
	must(s.Issue(s.ctx, s.customers))
	must(s.Entitle(s.ctx, sales))
}

func (*stage) services(count int) (services []uint16) {
	for service := range count {
		services = append(services, uint16(1+service))
	}
	return services
}

// restart starts the scrambler, with the services of the first packages. Only a small head-end, which
// counts on its opening, gets one.
func (s *stage) restart(packages int) {
	s.stop()
	mux := multiplex
	mux.Services = s.services(packages)
	if s.cards < operator.BlockCards {
		mux.OpeningPackets = 2000
	}
	s.station = must(airtest.Start(s.ctx, s.Location, s.FeedOptions("", s.bitrate), mux, s.receivers()...))
}

func (s *stage) receivers() (all []airtest.Receiver) {
	for _, v := range s.tuned {
		all = append(all, v.Decoder)
	}
	return all
}

func (s *stage) stop() {
	if s.station != nil {
		check(s.station.Feed.Close())
		s.station = nil
	}
}

func (s *stage) switchOn(viewers ...*viewer) {
	for _, v := range viewers {
		v.Decoder = must(airtest.SwitchOn(s.Folder(v.chip)))
	}
	s.tuned = append(s.tuned, viewers...)
}

func (s *stage) switchOff(viewers ...*viewer) {
	for _, v := range viewers {
		v.SwitchOff()
	}
	s.tuned = slices.DeleteFunc(s.tuned, func(v *viewer) bool { return slices.Contains(viewers, v) })
}

// cancellationSteps is the mean time from one of the crowd's cancellations to the next.
const cancellationSteps = int(time.Second / airtest.Step)

// step plays a tenth of a second.
func (s *stage) step() {
	if len(s.busy) > 0 && s.random.IntN(cancellationSteps) == 0 {
		must(s.ChangeCrowd(s.ctx, s.busy[s.random.IntN(len(s.busy))], false, s.random))
	}
	s.station.Receivers = s.receivers()
	check(s.station.Step(s.ctx))
	check(s.ctx.Err())
	s.Clock.Advance(airtest.Step)
	for _, v := range s.payers {
		if !v.Picture && slices.Contains(s.station.Services, v.service) {
			s.payersDark += airtest.Step
		}
	}
}

// until plays at least one step, and returns how long it took for something to hold.
func (s *stage) until(holds func() bool) (took time.Duration) {
	for done := false; !done; done = holds() {
		s.step()
		if took += airtest.Step; took > 48*time.Hour {
			check(context.DeadlineExceeded)
		}
	}
	return took
}

func (s *stage) play(d time.Duration) {
	end := s.Clock.Now().Add(d)
	s.until(func() bool { return !s.Clock.Now().Before(end) })
}

// calmDown ends the crowd's cancellations, and lets two days pass once they have taken effect.
func (s *stage) calmDown() {
	s.busy = nil
	s.play(time.Second)
	s.until(func() bool { return s.station.Feed.Health().WaitingKeys == 0 })
	s.Clock.Advance(48 * time.Hour)
}

func all(viewers []*viewer, picture bool) func() bool {
	return func() bool {
		return !slices.ContainsFunc(viewers, func(v *viewer) bool { return v.Picture != picture })
	}
}
