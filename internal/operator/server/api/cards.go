package api

import (
	"context"

	"github.com/keyladder/keyladder/internal/operator"
	"github.com/keyladder/keyladder/internal/operator/server/problem"
	"github.com/keyladder/keyladder/internal/operator/server/token"
)

// ChipPath is the part of a path that names a card. Huma reads only embedded types that are exported.
type ChipPath struct {
	Chip string `path:"chip" example:"14cbdc7f0d6ad7d4" doc:"The chip's id: 16 hex digits."`
}

// PageLimit is the size of a page.
type PageLimit struct {
	Limit int `query:"limit" minimum:"1" maximum:"1000" default:"100"`
}

type cardQuery struct {
	Search    string `query:"search" maxLength:"64" doc:"The beginning of a chip's id or of a customer reference."`
	Customer  string `query:"customer" maxLength:"64" doc:"A whole customer reference."`
	Package   string `query:"package" doc:"The cards that are in this package now."`
	Suspended bool   `query:"suspended" doc:"Only the suspended cards."`
	After     string `query:"after" doc:"The next of the page before."`
	PageLimit
}

// CardDetail is a card, and what it may watch.
type CardDetail struct {
	operator.Card
	Services []operator.Verdict `json:"services" doc:"Whether the card may watch each service, and why. Service 0 stands for those that no package names."`
}

func (a *API) addCards() {
	add(a, route{"GET /v1/cards", "list-cards", token.Viewer, "List or search cards", "Give at most one of search, customer, package and suspended."},
		func(ctx context.Context, h *operator.Headend, in *cardQuery) (operator.CardPage, error) {
			return h.FindCards(ctx, operator.CardQuery{
				Search: in.Search, Customer: in.Customer, Package: in.Package, Suspended: in.Suspended, After: in.After, Limit: in.Limit,
			})
		})
	add(a, route{"GET /v1/cards/{chip}", "get-card", token.Viewer, "Read a card, and why it can or cannot watch", ""},
		func(ctx context.Context, h *operator.Headend, in *ChipPath) (CardDetail, error) {
			chip, err := problem.ParseChip(in.Chip)
			if err != nil {
				return CardDetail{}, err
			}
			card, err := h.Card(ctx, chip)
			return CardDetail{card, card.Verdicts()}, err
		})
}
