package operator

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/keyladder/keyladder/internal/message/fault"
	"github.com/keyladder/keyladder/internal/operator/store"
)

// A Report counts the cards that were entitled at one moment.
type Report struct {
	At       time.Time      `json:"at"`
	Cards    int            `json:"cards"` // in any package
	Packages []PackageCount `json:"packages"`
	Services []ServiceCount `json:"services"`
}

// A PackageCount is a package as it was then.
type PackageCount struct {
	Name     string   `json:"name"`
	Services []uint16 `json:"services"` // empty: every service
	Cards    int      `json:"cards"`
}

// A ServiceCount counts each card once, however many of its packages hold the service.
type ServiceCount struct {
	Service uint16 `json:"service"` // 0: any that no package names
	Cards   int    `json:"cards"`
}

// Report counts the active cards at a past time, or now for the zero time.
func (h *Headend) Report(ctx context.Context, at time.Time) (report Report, err error) {
	err = h.Read(ctx, func(tx *store.Tx) error {
		if at.IsZero() {
			at = tx.Now()
		}
		if err := checkRecorded(tx, at); err != nil {
			return err
		}
		packages, err := tx.PackagesAt(at)
		if err != nil {
			return err
		}
		report = Report{At: at.UTC().Truncate(time.Millisecond), Packages: []PackageCount{}, Services: []ServiceCount{}}
		var everyone store.Members
		viewers := map[uint16]store.Members{}
		for _, p := range packages {
			members, err := tx.MembersAt(p.ID, at)
			if err != nil {
				return err
			}
			report.Packages = append(report.Packages, PackageCount{p.Name, append([]uint16{}, p.Services...), members.Count()})
			everyone = unite(everyone, members)
			for _, service := range namedServices(p) {
				viewers[service] = unite(viewers[service], members)
			}
		}
		report.Cards = everyone.Count()
		for _, service := range slices.Sorted(maps.Keys(viewers)) {
			report.Services = append(report.Services, ServiceCount{service, unite(viewers[service], viewers[anyService]).Count()})
		}
		return nil
	})
	return report, err
}

// unite adds other to set, which it may change.
func unite(set, other store.Members) store.Members {
	set = append(set, make([]byte, max(0, len(other)-len(set)))...)
	for i, b := range other {
		set[i] |= b
	}
	return set
}

func checkRecorded(tx *store.Tx, at time.Time) error {
	if at.After(tx.Now()) {
		return fault.Invalidf("%s is in the future, and a report counts what was", at.Format(time.RFC3339))
	}
	began, err := recordsBegin(tx)
	if err == nil && at.Before(began) {
		return fmt.Errorf("the head-end has kept a history only since its upgrade at %s; give a later time", began.Format(time.RFC3339))
	}
	return err
}

// recordsBegin returns the zero time for a head-end that has always had a log.
func recordsBegin(tx *store.Tx) (began time.Time, err error) {
	err = tx.EachEntry(LogFilter{}, 1, func(first Entry) error {
		if first.Action == store.UpgradeAction {
			began = first.Time
		}
		return nil
	})
	return began, err
}

// A Sample is the number of cards that held any package at one time.
type Sample struct {
	At    time.Time `json:"at"`
	Cards int       `json:"cards"`
}

// Subscribers returns up to count samples, oldest first: the present, and before it the
// multiples of step, which is a whole number of hours. It leaves out those from before
// the head-end kept a history.
func (h *Headend) Subscribers(ctx context.Context, step time.Duration, count int) (samples []Sample, err error) {
	if step <= 0 || step%time.Hour != 0 || count < 1 || count > MaxPage {
		return nil, fault.Invalidf("give a step of whole hours, and from 1 to %d samples", MaxPage)
	}
	err = h.Read(ctx, func(tx *store.Tx) error {
		began, err := recordsBegin(tx)
		if err != nil {
			return err
		}
		growths, err := tx.Growths()
		if err != nil {
			return err
		}
		at := tx.Now().UTC()
		for ; len(samples) < count && !at.Before(began); at = at.Add(-time.Nanosecond).Truncate(step) {
			samples = append(samples, Sample{At: at})
		}
		slices.Reverse(samples)
		cards := 0
		for i := range samples {
			for len(growths) > 0 && (growths[0].Hour.Before(samples[i].At) || i == len(samples)-1) {
				cards, growths = cards+growths[0].Cards, growths[1:]
			}
			samples[i].Cards = cards
		}
		return nil
	})
	return samples, err
}
