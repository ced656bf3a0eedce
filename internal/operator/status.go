package operator

import (
	"context"
	"time"

	"github.com/keyladder/keyladder/emm"
	"github.com/keyladder/keyladder/internal/operator/store"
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
	store.Overdue

	Packages []PackageStatus `json:"packages"`
	Outlook  Outlook         `json:"on_air"`
	GoneBack bool            `json:"gone_back"`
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
		if status.Overdue, err = tx.Overdue(); err != nil {
			return err
		}
		if status.Outlook, err = s.outlook(tx); err != nil {
			return err
		}
		status.Packages, err = packageStatuses(tx, s)
		return err
	})
	if err == nil {
		status.GoneBack, err = h.hasGoneBack(ctx)
	}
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
		status, err := packageStatus(tx, p)
		if err != nil {
			return nil, err
		}
		packages = append(packages, status)
	}
	return packages, nil
}

func packageStatus(tx *store.Tx, p *keyedPackage) (PackageStatus, error) {
	members, err := tx.Members(p.ID)
	return PackageStatus{p.Name, p.ID, append([]uint16{}, p.Services...), p.Epoch, members.Count()}, err
}
