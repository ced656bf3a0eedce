package stream

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/keyladder/keyladder/internal/stream/psi"
	"github.com/keyladder/keyladder/internal/stream/report"
)

// ErrNoPMT is the problem of a service of which only the PAT tells.
var ErrNoPMT = errors.New("the PAT lists it, but it has no PMT")

var errLeft = errors.New("it has left the stream")

// Listings starts a new plan. It returns the services for the packets that leave
// now, and brings Selection and Missing up to date.
func (e *Engine) Listings() []*psi.Service {
	e.Stale, e.planDue = false, 0
	e.rules.SettleTotals()
	services := e.Guide.services(&e.Hold, e.pmtHorizon())
	missing := e.Selection.Update(e.Guide.Ahead(), services)
	for _, name := range missing {
		if e.Opened && !slices.Contains(e.Missing, name) {
			e.Log.Error("a chosen service has left the stream; it will be taken up again if it returns", "service", name)
		}
	}
	e.Missing = missing
	return services
}

// Describe names a service in a message.
func (e *Engine) Describe(id uint16) string {
	if name, _ := e.Guide.Ahead().Name(id); name != "" {
		return fmt.Sprintf("0x%04X (%d) %q", id, id, name)
	}
	return fmt.Sprintf("0x%04X (%d)", id, id)
}

// WhyNoPMT returns the reason for which a service of the PAT has no PMT.
func (e *Engine) WhyNoPMT(id uint16) error { return cmp.Or(e.Guide.Ahead().PMTFault(id), ErrNoPMT) }

func (e *Engine) unknownServices() error {
	if len(e.Missing) == 0 {
		return nil
	}
	var quoted, present []string
	for _, text := range e.Missing {
		quoted = append(quoted, strconv.Quote(text))
	}
	for _, service := range e.Guide.Now.Services {
		present = append(present, e.Describe(service.ID))
	}
	choice := "it has no PAT that lists any"
	if err := e.Guide.Ahead().PATFault(); err != nil {
		choice = err.Error()
	}
	if len(present) > 0 {
		choice = "choose from " + strings.Join(present, ", ")
	}
	return fmt.Errorf("the input has no service %s; %s", strings.Join(quoted, " or "), choice)
}

// Departed returns the outcome for a chosen service that is missing at the end, or nil.
func (e *Engine) Departed() error {
	if len(e.Missing) == 0 {
		return nil
	}
	return report.Incomplete(fmt.Errorf("service %q left the stream and did not return", e.Missing[0]))
}

func (e *Engine) report(r *report.Report) {
	e.rules.SettleTotals()
	r.Dropped, r.StreamTime, r.Services = e.Dropped, e.Now, e.Ledger.All()
	for i := range r.Services {
		totals := &r.Services[i]
		totals.Name, _ = e.Guide.Ahead().Name(totals.ID)
		switch {
		case !e.Opened:
		case e.Guide.Now.Service(totals.ID) != nil:
			totals.Problem = e.rules.Problem(totals.ID)
		case len(e.Missing) > 0:
			totals.Problem = errLeft
		}
	}
}
