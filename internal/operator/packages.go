package operator

import (
	"context"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strings"

	"golang.org/x/text/unicode/norm"

	"github.com/keyladder/keyladder/ecm"
	"github.com/keyladder/keyladder/internal/operator/store"
	"github.com/keyladder/keyladder/klad"
)

// MaxPackages is the most packages that a head-end has at one time.
const MaxPackages = 1000

// A name starts with a letter or a digit, so that no spreadsheet takes it for a formula.
var packageName = regexp.MustCompile(`^[\pL\pN]([\pL\pM\pN _.+&-]{0,62}[\pL\pM\pN_.+&-])?$`)

// CheckPackageName says what is wrong with a name, if anything.
func CheckPackageName(name string) error {
	if !packageName.MatchString(name) {
		return fmt.Errorf("%.70q cannot name a package; use up to 64 letters, digits, spaces and _.+&-, with a letter or a digit first", name)
	}
	return nil
}

// findPackage ignores letter case.
func (s *state) findPackage(name string) (*keyedPackage, error) {
	var names []string
	wanted := norm.NFC.String(name)
	for _, p := range s.packages {
		if strings.EqualFold(p.Name, wanted) {
			return p, nil
		}
		names = append(names, p.Name)
	}
	hint := "add it with casctl package add"
	if len(names) > 8 {
		hint = "see casctl package list"
	} else if len(names) > 0 {
		hint = "the packages are: " + strings.Join(names, ", ")
	}
	return nil, fmt.Errorf("there is no package %.70q; %s", name, hint)
}

// AddPackage makes a package of some services or, given none, of every service.
func (h *Headend) AddPackage(ctx context.Context, name string, services []uint16) error {
	if err := CheckPackageName(name); err != nil {
		return err
	}
	return h.update(ctx, func(tx *store.Tx, s *state) error {
		if existing, err := s.findPackage(name); err == nil {
			return fmt.Errorf("there is already a package %q; choose another name, or use casctl package change", existing.Name)
		}
		if len(s.packages) >= MaxPackages {
			return fmt.Errorf("a head-end has at most %d packages; remove one first", MaxPackages)
		}
		if s.NextPackage > math.MaxUint16 {
			return fmt.Errorf("this head-end has used all %d package ids; change a package that exists", math.MaxUint16)
		}
		p := &keyedPackage{Package: store.Package{ID: uint16(s.NextPackage), Name: norm.NFC.String(name)}}
		s.NextPackage++
		s.packages = append(s.packages, p)
		if err := s.setServices(p, services); err != nil {
			return err
		}
		return rotate(tx, p)
	})
}

// ChangePackage replaces the services of a package.
func (h *Headend) ChangePackage(ctx context.Context, name string, services []uint16) error {
	return h.updatePackage(ctx, name, func(tx *store.Tx, s *state, p *keyedPackage) error {
		if err := s.setServices(p, services); err != nil {
			return err
		}
		return tx.PutPackage(p.Package)
	})
}

// RemovePackage removes a package and all entitlements to it.
func (h *Headend) RemovePackage(ctx context.Context, name string) error {
	return h.updatePackage(ctx, name, func(tx *store.Tx, _ *state, p *keyedPackage) error {
		if err := tx.DeleteSecret(packageSecret(p.ID)); err != nil {
			return err
		}
		return tx.DeletePackage(p.ID)
	})
}

// Rotate gives a package a new key, and returns its epoch.
func (h *Headend) Rotate(ctx context.Context, name string) (epoch uint32, err error) {
	err = h.updatePackage(ctx, name, func(tx *store.Tx, _ *state, p *keyedPackage) error {
		epoch = p.Epoch + 1
		return rotate(tx, p)
	})
	return epoch, err
}

func (h *Headend) updatePackage(ctx context.Context, name string, change func(*store.Tx, *state, *keyedPackage) error) error {
	return h.update(ctx, func(tx *store.Tx, s *state) error {
		p, err := s.findPackage(name)
		if err != nil {
			return err
		}
		return change(tx, s, p)
	})
}

func (s *state) setServices(p *keyedPackage, services []uint16) error {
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
	if everywhere+most > ecm.MaxPackages {
		return fmt.Errorf("a service would be in more than the %d packages that an ECM holds; remove one first", ecm.MaxPackages)
	}
	return nil
}

func rotate(tx *store.Tx, p *keyedPackage) error {
	p.Epoch++
	if err := tx.PutSecret(packageSecret(p.ID), klad.NewSecret()); err != nil {
		return err
	}
	return tx.PutPackage(p.Package)
}
