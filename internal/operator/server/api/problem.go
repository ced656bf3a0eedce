package api

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"

	"github.com/danielgtaylor/huma/v2"

	"github.com/keyladder/keyladder/internal/operator/server/problem"
	"github.com/keyladder/keyladder/internal/operator/store"
)

const problemType = "application/problem+json"

// A Problem is the body of every error, after RFC 9457.
type Problem struct {
	Type   string  `json:"type" example:"about:blank"`
	Title  string  `json:"title" example:"Not Found"`
	Status int     `json:"status" example:"404"`
	Detail string  `json:"detail" doc:"For people; its words may change."`
	Code   string  `json:"code" example:"unknown-chip" doc:"For programs."`
	Errors []Fault `json:"errors,omitempty" doc:"The parts of the request that are wrong, up to 100."`
}

// A Fault is one wrong part of a request.
type Fault struct {
	Location string `json:"location" example:"body.edits[3]"`
	Message  string `json:"message"`
}

func newProblem(p problem.Problem) *Problem {
	return &Problem{Type: "about:blank", Title: http.StatusText(p.Status), Status: p.Status, Detail: p.Detail, Code: p.Code}
}

func (p *Problem) Error() string { return p.Detail }

// GetStatus makes it a [huma.StatusError].
func (p *Problem) GetStatus() int { return p.Status }

// ContentType makes it a [huma.ContentTypeFilter].
func (*Problem) ContentType(string) string { return problemType }

// Huma has these two settings only for the whole process.
func init() {
	huma.DefaultArrayNullable = false
	huma.NewError = malformed
}

// malformed words what huma finds wrong with a request.
func malformed(status int, message string, causes ...error) huma.StatusError {
	p := newProblem(problem.Problem{Status: status, Code: "invalid", Detail: message})
	for _, cause := range causes[:min(len(causes), store.MaxFaults)] {
		if detail, ok := errors.AsType[*huma.ErrorDetail](cause); ok {
			p.Errors = append(p.Errors, Fault{detail.Location, detail.Message})
		}
	}
	if len(p.Errors) > 0 {
		p.Detail = p.Errors[0].Location + ": " + p.Errors[0].Message
	}
	return p
}

// batchError is an error whose faults are those of the edits in the body.
type batchError struct{ *store.Faults }

func (a *API) explain(ctx context.Context, err error) error {
	p := newProblem(problem.Of(ctx, a.log, err))
	if batch, ok := errors.AsType[batchError](err); ok {
		for _, item := range batch.Items {
			p.Errors = append(p.Errors, Fault{fmt.Sprintf("body.edits[%d]", item.Index), item.Error()})
		}
	}
	return huma.ErrorWithHeaders(p, headersFor(p.Status))
}

func headersFor(status int) http.Header {
	switch status {
	case http.StatusUnauthorized:
		return http.Header{"Www-Authenticate": {`Bearer realm="keyladder"`}}
	case http.StatusTooManyRequests, http.StatusServiceUnavailable:
		return http.Header{"Retry-After": {"1"}}
	}
	return nil
}

// refuse answers a request that does not reach a handler.
func (a *API) refuse(w http.ResponseWriter, r *http.Request, err error) {
	p := newProblem(problem.Of(r.Context(), a.log, err))
	for name, values := range headersFor(p.Status) {
		w.Header()[name] = values
	}
	w.Header().Set("Content-Type", problemType)
	w.WriteHeader(p.Status)
	_ = json.NewEncoder(w).Encode(p) // the caller has gone
}
