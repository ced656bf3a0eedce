package operator

import (
	"context"
	"time"

	"github.com/keyladder/keyladder/emm"
	"github.com/keyladder/keyladder/internal/operator/store"
	"github.com/keyladder/keyladder/klad"
)

// Status sums up a head-end.
type Status struct {
	ID             string    `json:"id"`
	SystemID       uint16    `json:"ca_system_id"`
	Authority      string    `json:"authority"`
	RevocationList uint64    `json:"revocation_list"`
	Sender         string    `json:"sender"`
	Generation     uint32    `json:"generation"`
	Since          time.Time `json:"since"`
	KeyFile        string    `json:"key_file"`

	Certified   int `json:"certified_chips"`
	Revoked     int `json:"revoked_chips"`
	Unconfirmed int `json:"unconfirmed_chips"`

	Cards          int `json:"cards"`
	OlderCards     int `json:"cards_older_than_rekey"`
	WithdrawnCards int `json:"withdrawn_cards"`
	Suspect

	Packages []PackageStatus `json:"packages"`
}

// PackageStatus sums up a package.
type PackageStatus struct {
	Name     string   `json:"name"`
	ID       uint16   `json:"id"`
	Services []uint16 `json:"services"` // empty: every service
	Epoch    uint32   `json:"epoch"`
	Entitled int      `json:"entitled"`
}

// Status counts what the head-end holds.
func (h *Headend) Status(ctx context.Context) (status Status, err error) {
	err = h.view(ctx, func(tx *store.Tx, s *state) (err error) {
		newest := s.newest()
		status = Status{
			ID: s.ID.String(), SystemID: s.SystemID, Authority: s.Authority.String(), RevocationList: s.ListNumber,
			Sender: newest.sender.Key().String(), Generation: newest.Number, Since: newest.Created, KeyFile: h.KeyFile(),
		}
		for standing, count := range map[store.Standing]*int{
			store.Certified: &status.Certified, store.Revoked: &status.Revoked, store.Unconfirmed: &status.Unconfirmed,
		} {
			if *count, err = tx.CountChips(standing); err != nil {
				return err
			}
		}
		for count, numbers := range map[*int][2]emm.CardNumber{
			&status.Cards:          {s.firstValidCard(), s.NextCard},
			&status.OlderCards:     {s.firstValidCard(), newest.FirstCard},
			&status.WithdrawnCards: {0, s.firstValidCard()},
		} {
			if *count, err = tx.CountCards(numbers[0], numbers[1]); err != nil {
				return err
			}
		}
		if status.Suspect, err = s.suspect(tx); err != nil {
			return err
		}
		status.Packages, err = packageStatuses(tx, s)
		return err
	})
	return status, err
}

// Packages lists the packages.
func (h *Headend) Packages(ctx context.Context) (packages []PackageStatus, err error) {
	err = h.view(ctx, func(tx *store.Tx, s *state) (err error) {
		packages, err = packageStatuses(tx, s)
		return err
	})
	return packages, err
}

func packageStatuses(tx *store.Tx, s *state) ([]PackageStatus, error) {
	packages := []PackageStatus{}
	for _, p := range s.packages {
		members, err := tx.Members(p.ID)
		if err != nil {
			return nil, err
		}
		packages = append(packages, PackageStatus{p.Name, p.ID, append([]uint16{}, p.Services...), p.Epoch, members.Count()})
	}
	return packages, nil
}

// ChipStatus is a chip, its card and its entitlements.
type ChipStatus struct {
	Chip     string         `json:"chip"`
	Standing string         `json:"standing"`
	Card     emm.CardNumber `json:"card"` // 0: it has no valid card
	Packages []string       `json:"packages"`
}

// EachChip visits some chips or, given none, all that the head-end knows.
func (h *Headend) EachChip(ctx context.Context, ids []klad.ChipID, visit func(ChipStatus) error) error {
	return h.view(ctx, func(tx *store.Tx, s *state) (err error) {
		members := make([]store.Members, len(s.packages))
		for i, p := range s.packages {
			if members[i], err = tx.Members(p.ID); err != nil {
				return err
			}
		}
		describe := func(_ int, chip store.Chip) error {
			status := ChipStatus{Chip: chip.ID.String(), Standing: chip.Standing.String(), Packages: []string{}}
			if chip.Card >= s.firstValidCard() {
				status.Card = chip.Card
			}
			for i, p := range s.packages {
				if members[i].Has(chip.Card) {
					status.Packages = append(status.Packages, p.Name)
				}
			}
			return visit(status)
		}
		if len(ids) > 0 {
			return h.eachKnownChip(tx, ids, describe)
		}
		return tx.EachChip(func(page []store.Chip) error {
			for i, chip := range page {
				if err := describe(i, chip); err != nil {
					return err
				}
			}
			return nil
		})
	})
}
