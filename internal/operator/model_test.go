package operator

import (
	"maps"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/keyladder/keyladder/klad"
)

// A model is the plainest statement of who should hold what.
type model struct {
	terms     map[Entitlement]Term
	suspended map[klad.ChipID]bool
}

func (m model) entitled(e Entitlement, now time.Time) bool {
	term, exists := m.terms[e]
	return exists && !m.suspended[e.Chip] && !term.From.After(now) && (term.Until.IsZero() || term.Until.After(now))
}

func (m model) count(o *office, packages ...string) (cards int) {
	for _, chip := range o.chips {
		if slices.ContainsFunc(packages, func(name string) bool { return m.entitled(Entitlement{chip, name}, o.time()) }) {
			cards++
		}
	}
	return cards
}

func (m model) step(o *office, random *rand.Rand) {
	names := slices.Sorted(maps.Keys(officePackages))
	pick := func() Edit {
		e := Edit{Action: Subscribe, Chip: o.chips[random.IntN(len(o.chips))], Package: names[random.IntN(len(names))]}
		start := random.IntN(9000) - 6000
		if random.IntN(2) == 0 {
			e.Term.From = o.in(start)
		}
		if random.IntN(2) == 0 {
			e.Term.Until = o.in(start + 1 + random.IntN(12000))
		}
		return e
	}
	switch e, kind := pick(), random.IntN(12); kind {
	case 0, 1:
		got(o.Apply(o.Context(), Edit{Action: []Action{Suspend, Resume}[kind], Chip: e.Chip}))
		m.suspended[e.Chip] = kind == 0
	case 2, 3:
		got(o.Apply(o.Context(), Edit{Action: Unsubscribe, Chip: e.Chip, Package: e.Package}))
		delete(m.terms, Entitlement{e.Chip, e.Package})
	case 4:
		got(o.Issue(o.Context(), []klad.ChipID{e.Chip}))
	case 5:
		clear(m.terms)
		for range 50 {
			e := pick()
			m.terms[Entitlement{e.Chip, e.Package}] = e.Term
		}
		list := new(List)
		for held, term := range m.terms {
			list.Add(Item{Edit: Edit{Action: Subscribe, Chip: held.Chip, Package: held.Package, Term: term}})
		}
		got(o.Sync(o.Context(), list, SyncOptions{Force: true}))
	default:
		got(o.Apply(o.Context(), e))
		m.terms[Entitlement{e.Chip, e.Package}] = e.Term
	}
}

func testAgainstModel(o *office) {
	m, random := model{map[Entitlement]Term{}, map[klad.ChipID]bool{}}, rand.New(rand.NewPCG(14, 1))
	past := map[time.Time][]int{}
	for range 80 {
		o.clock.Add(int64(1 + random.IntN(900)))
		m.step(o, random)
		got(o.ApplyDue(o.Context()))
		for _, card := range got(o.FindCards(o.Context(), CardQuery{})).Cards {
			for name := range officePackages {
				if want := m.entitled(Entitlement{got(klad.ParseChipID(card.Chip)), name}, o.time()); slices.Contains(card.Packages, name) != want {
					o.Fatalf("at %v, %s should be %v in %+v", o.time(), name, want, card)
				}
			}
		}
		past[o.time()] = []int{
			m.count(o, "sport", "news", "all"), m.count(o, "sport"), m.count(o, "news"), m.count(o, "all"),
			m.count(o, "all"), m.count(o, "sport", "all"), m.count(o, "sport", "news", "all"),
		}
	}
	for at, want := range past {
		report := got(o.Report(o.Context(), at))
		counts := []int{report.Cards}
		for _, p := range report.Packages {
			counts = append(counts, p.Cards)
		}
		for _, s := range report.Services {
			counts = append(counts, s.Cards)
		}
		if !slices.Equal(counts, want) {
			o.Fatalf("at %v the report has %v, want %v", at, counts, want)
		}
	}
	samples := got(o.Subscribers(o.Context(), time.Hour, 8))
	for i, sample := range samples {
		if i < len(samples)-1 {
			sample.At = sample.At.Add(-time.Millisecond)
		}
		if want := got(o.Report(o.Context(), sample.At)).Cards; sample.Cards != want || len(samples) != 8 {
			o.Errorf("sample %d of %d is %+v, want %d cards", i, len(samples), sample, want)
		}
	}
}
