package site

import (
	"context"

	"github.com/keyladder/keyladder/internal/operator"
	"github.com/keyladder/keyladder/internal/operator/authority"
	"github.com/keyladder/keyladder/klad"
)

// AddCrowd gives entitled cards to chips that have no decoder folder, which makes thousands cheap.
func (s *Site) AddCrowd(ctx context.Context, h *operator.Headend, count int) (chips []klad.ChipID, err error) {
	var keys []klad.ChipKey
	var sales []operator.Entitlement
	for range count {
		chip, err := klad.NewChip(klad.X25519, klad.NewSecret())
		if err != nil {
			return nil, err
		}
		keys, chips = append(keys, chip.Key()), append(chips, chip.Key().ID())
		sales = append(sales, operator.Entitlement{Chip: chip.Key().ID(), Package: Package})
	}
	_, bundle, err := s.publish(ctx, authority.Open, func(a *authority.Authority) error {
		_, err := a.Certify(ctx, authority.Keys(keys))
		return err
	})
	if err != nil {
		return nil, err
	}
	if _, err := h.Import(ctx, bundle); err != nil {
		return nil, err
	}
	if _, err := h.Issue(ctx, chips); err != nil {
		return nil, err
	}
	_, err = h.Entitle(ctx, sales)
	return chips, err
}
