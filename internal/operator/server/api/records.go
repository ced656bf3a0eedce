package api

import (
	"context"
	"time"

	"github.com/keyladder/keyladder/internal/operator"
	"github.com/keyladder/keyladder/internal/operator/server/token"
)

type logQuery struct {
	Chip    string    `query:"chip"`
	Package string    `query:"package"`
	Actor   string    `query:"actor" example:"api:shop"`
	Action  string    `query:"action" example:"entitle"`
	Since   time.Time `query:"since"`
	Until   time.Time `query:"until" doc:"The first moment to leave out."`
	Order   string    `query:"order" enum:"oldest,newest" default:"oldest" doc:"Which entry comes first."`
	After   int64     `query:"after" minimum:"0" doc:"The number of the last entry that has been read."`
	PageLimit
}

type reportQuery struct {
	At time.Time `query:"at" doc:"A past moment. Without it, now."`
}

// A KeyChangeList is empty while no key waits.
type KeyChangeList struct {
	WaitingKeys []operator.WaitingKey `json:"waiting_keys"`
	InEffect    operator.Seconds      `json:"in_effect" doc:"An estimate of the seconds until the last card that has been shut out goes dark."`
}

// A WarningList is empty while all is well.
type WarningList struct {
	Warnings []operator.Warning `json:"warnings"`
}

func (a *API) addRecords() {
	add(a, route{"GET /v1/log", "read-log", token.Viewer, "Read the log of changes", ""},
		func(ctx context.Context, h *operator.Headend, in *logQuery) (operator.LogPage, error) {
			return h.Log(ctx, operator.LogFilter{
				Chip: in.Chip, Package: in.Package, Actor: in.Actor, Action: in.Action,
				Since: in.Since, Until: in.Until, NewestFirst: in.Order == "newest", After: in.After,
			}, in.Limit)
		})
	add(a, route{"GET /v1/report", "get-report", token.Viewer, "Count the active cards of each package and service", ""},
		func(ctx context.Context, h *operator.Headend, in *reportQuery) (operator.Report, error) {
			return h.Report(ctx, in.At)
		})
	add(a, route{"GET /v1/key-changes", "list-key-changes", token.Viewer, "See when the cancellations so far take effect", ""},
		func(ctx context.Context, h *operator.Headend, _ *struct{}) (KeyChangeList, error) {
			outlook, err := h.Outlook(ctx)
			return KeyChangeList{outlook.WaitingKeys, outlook.InEffect}, err
		})
	add(a, route{"GET /v1/warnings", "list-warnings", token.Viewer, "List what waits for the operator", ""},
		func(ctx context.Context, h *operator.Headend, _ *struct{}) (WarningList, error) {
			warnings, err := h.Warnings(ctx)
			return WarningList{warnings}, err
		})
}
