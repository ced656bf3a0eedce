package operator

import (
	"context"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"

	"github.com/keyladder/keyladder/ecm"
	"github.com/keyladder/keyladder/internal/message/fault"
	"github.com/keyladder/keyladder/internal/operator/store"
)

// MaxPackages is the most packages that a head-end has at one time.
const MaxPackages = 1000

const maxPackageName = 64

// CheckPackageName says what is wrong with a name, if anything. A name starts with
// a letter or a digit, so that no spreadsheet takes it for a formula.
func CheckPackageName(name string) error {
	first, _ := utf8.DecodeRuneInString(name)
	if !unicode.In(first, unicode.L, unicode.N) || !printable(name) || utf8.RuneCountInString(name) > maxPackageName {
		return fault.Invalidf("%.70q cannot name a package; use up to %d printable characters, with a letter or a digit first and no space last", name, maxPackageName)
	}
	return nil
}

// typed undoes what word processors and spreadsheets do to a name as it is typed.
var typed = strings.NewReplacer("\u2019", "'", "\u2018", "'", "\u201c", `"`, "\u201d", `"`, "\u2013", "-", "\u00a0", " ")

// SamePackage reports whether two names are spellings of one. Letter case is ignored.
func SamePackage(a, b string) bool {
	return a == b || strings.EqualFold(typed.Replace(norm.NFC.String(a)), typed.Replace(norm.NFC.String(b)))
}

func (s *state) findPackage(name string) (*keyedPackage, error) {
	var names []string
	for _, p := range s.packages {
		if SamePackage(p.Name, name) {
			return p, nil
		}
		names = append(names, p.Name)
	}
	const missing = "there is no package %.70q"
	switch {
	case len(names) == 0:
		return nil, fault.AddPackage.Mends(refuse(ErrUnknownPackage, missing, name))
	case len(names) > 8:
		return nil, fault.ListPackages.Mends(refuse(ErrUnknownPackage, missing, name))
	}
	return nil, refuse(ErrUnknownPackage, missing+"; the packages are: %s", name, strings.Join(names, ", "))
}

// ServiceList writes the services of a package.
func ServiceList(services []uint16) string {
	if len(services) == 0 {
		return "all"
	}
	words := make([]string, len(services))
	for i, id := range services {
		words[i] = strconv.Itoa(int(id))
	}
	return strings.Join(words, ",")
}

// AddPackage makes a package of some services or, given none, of every service.
func (h *Headend) AddPackage(ctx context.Context, name string, services []uint16) error {
	if err := CheckPackageName(name); err != nil {
		return err
	}
	return h.update(ctx, &Entry{Action: "package add", Package: name, Detail: "services " + ServiceList(services)}, func(tx *store.Tx, s *state) error {
		return s.addPackage(tx, name, services)
	})
}

func (s *state) addPackage(tx *store.Tx, name string, services []uint16) error {
	if existing, err := s.findPackage(name); err == nil {
		return fault.ChangePackage.Mends(refuse(ErrConflict, "there is already a package %q", existing.Name))
	}
	if len(s.packages) >= MaxPackages {
		return refuse(ErrConflict, "a head-end has at most %d packages; remove one first", MaxPackages)
	}
	if s.NextPackage > math.MaxUint16 {
		return refuse(ErrConflict, "this head-end has used all %d package ids; change a package that exists", math.MaxUint16)
	}
	p := &keyedPackage{Package: store.Package{ID: uint16(s.NextPackage), Name: norm.NFC.String(name)}}
	s.NextPackage++
	s.packages = append(s.packages, p)
	if err := s.define(tx, p, services); err != nil {
		return err
	}
	return drawKey(tx, p)
}

// ChangePackage replaces the services of a package.
func (h *Headend) ChangePackage(ctx context.Context, name string, services []uint16) error {
	entry := &Entry{Action: "package change", Package: name, Detail: "services " + ServiceList(services)}
	return h.updatePackage(ctx, entry, func(tx *store.Tx, s *state, p *keyedPackage) error { return s.define(tx, p, services) })
}

// RemovePackage removes a package, and returns how many subscriptions go with it.
func (h *Headend) RemovePackage(ctx context.Context, name string) (subscriptions int, err error) {
	entry := &Entry{Action: "package remove", Package: name}
	err = h.updatePackage(ctx, entry, func(tx *store.Tx, s *state, p *keyedPackage) (err error) {
		subscriptions, err = h.newDesk(tx, s).removePackage(p)
		entry.Result = fmt.Sprint("removed ", subscriptions)
		return err
	})
	return subscriptions, err
}

func (d *desk) removePackage(p *keyedPackage) (subscriptions int, err error) {
	if subscriptions, err = d.logLoss(p); err != nil {
		return 0, err
	}
	d.s.packages = slices.DeleteFunc(d.s.packages, func(other *keyedPackage) bool { return other == p })
	if err := d.tx.DeleteSecret(packageSecret(p.ID)); err != nil {
		return 0, err
	}
	if err := d.tx.TrimRotations(p.ID, 0); err != nil {
		return 0, err
	}
	return subscriptions, d.tx.DeletePackage(p.ID)
}

// logLoss puts the removal of a package into the history of each card that holds it.
func (d *desk) logLoss(p *keyedPackage) (holders int, err error) {
	err = d.tx.EachAccount(func(page []*store.Account) error {
		for _, stored := range page {
			a, err := openAccount(d.tx, stored)
			if err == nil && a.holds(p.ID) {
				holders++
				err = d.log(Edit{Action: Unsubscribe, Chip: a.Chip, Package: p.Name}, "removed with the package")
			}
			if err != nil {
				return err
			}
		}
		d.progressAt(page[len(page)-1].Chip)
		return nil
	})
	return holders, err
}

// Package returns one package.
func (h *Headend) Package(ctx context.Context, name string) (status PackageStatus, err error) {
	err = h.view(ctx, func(tx *store.Tx, s *state) error {
		p, err := s.findPackage(name)
		if err == nil {
			status, err = packageStatus(tx, p)
		}
		return err
	})
	return status, err
}

// Rotate gives a package a new key, and returns its epoch.
func (h *Headend) Rotate(ctx context.Context, name string) (epoch uint32, err error) {
	err = h.updatePackage(ctx, &Entry{Action: "package rotate", Package: name}, func(tx *store.Tx, s *state, p *keyedPackage) error {
		err := rotate(tx, s, p, ordered)
		epoch = p.Epoch
		return err
	})
	return epoch, err
}

func (h *Headend) updatePackage(ctx context.Context, entry *Entry, change func(*store.Tx, *state, *keyedPackage) error) error {
	return h.update(ctx, entry, func(tx *store.Tx, s *state) error {
		p, err := s.findPackage(entry.Package)
		if err != nil {
			return err
		}
		entry.Package = p.Name
		return change(tx, s, p)
	})
}

func (s *state) define(tx *store.Tx, p *keyedPackage, services []uint16) error {
	if slices.Contains(services, anyService) {
		return fault.Invalidf("a service id is from 1 to 65535")
	}
	p.Services = slices.Compact(slices.Sorted(slices.Values(services)))
	everywhere, most, holding := 0, 0, map[uint16]int{}
	for _, other := range s.packages {
		if len(other.Services) == 0 {
			everywhere++
		}
		for _, service := range other.Services {
			holding[service]++
			most = max(most, holding[service])
		}
	}
	if limit := ecm.MaxPackages - ecm.SignatureEntries; everywhere+most > limit {
		return refuse(ErrConflict, "a service would be in more than the %d packages that an ECM holds; remove one first", limit)
	}
	return tx.DefinePackage(p.Package)
}
