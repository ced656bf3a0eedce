// Package api is the head-end's HTTP interface for billing systems. Each route is
// defined once, and its handler, its checks and /openapi.json all follow from that.
package api

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"io"
	"log/slog"
	"net/http"
	"strings"

	"github.com/danielgtaylor/huma/v2"
	"github.com/danielgtaylor/huma/v2/adapters/humago"

	"github.com/keyladder/keyladder/internal/operator"
	"github.com/keyladder/keyladder/internal/operator/server/problem"
	"github.com/keyladder/keyladder/internal/operator/server/token"
)

// MaxBody is the most bytes in the body of a request.
const MaxBody = 1 << 20

const bearerScheme = "token"

// An API serves everything under /v1/.
type API struct {
	gate *token.Gate
	log  *slog.Logger
	mux  *http.ServeMux
	huma huma.API
}

// New returns the API of the head-end behind a gate.
func New(gate *token.Gate, log *slog.Logger, version string) *API {
	config := huma.DefaultConfig("Keyladder", version)
	config.Info.Description = "Cards, subscriptions and packages of one head-end. Every request may be repeated safely."
	// Huma's own pages load scripts from other sites, and its hook adds a field to every answer.
	config.OpenAPIPath, config.DocsPath, config.SchemasPath, config.CreateHooks = "", "", "", nil
	config.RejectUnknownQueryParameters = true // a misspelt filter would choose everything
	config.AllowAdditionalPropertiesByDefault = true
	config.Components.SecuritySchemes = map[string]*huma.SecurityScheme{bearerScheme: {Type: "http", Scheme: "bearer"}}
	a := &API{gate: gate, log: log, mux: http.NewServeMux()}
	a.huma = humago.New(a.mux, config)
	a.addCards()
	a.addChanges()
	a.addPackages()
	a.addRecords()
	return a
}

// Description serves the OpenAPI document, which needs no token.
func (a *API) Description() http.HandlerFunc {
	text, _ := json.Marshal(a.huma.OpenAPI()) // every field has a JSON form
	return func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		_, _ = w.Write(text) // the caller has gone
	}
}

type callerKey struct{}

func caller(ctx context.Context) token.Token {
	t, _ := ctx.Value(callerKey{}).(token.Token) // the zero token has no role
	return t
}

func (a *API) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	t, err := a.admit(r)
	if err == nil {
		err = a.checkRoute(w, r)
	}
	if err != nil {
		a.refuse(w, r, err)
		return
	}
	r = r.Clone(context.WithValue(r.Context(), callerKey{}, t))
	// Every body is JSON, although curl -d and its like call it a form.
	r.Header.Set("Content-Type", "application/json")
	r.Body = tidyBody(r.Body)
	a.mux.ServeHTTP(w, r)
}

// tidyBody drops the byte-order mark that Windows tools write, and takes a blank body or null for none.
func tidyBody(body io.ReadCloser) io.ReadCloser {
	const mark, short = "\ufeff", 16
	buffered := bufio.NewReaderSize(body, short)
	head, err := buffered.Peek(short) // any other error comes again with the next read
	if rest := strings.TrimSpace(strings.TrimPrefix(string(head), mark)); errors.Is(err, io.EOF) && (rest == "" || rest == "null") {
		return http.NoBody
	}
	if bytes.HasPrefix(head, []byte(mark)) {
		_, _ = buffered.Discard(len(mark)) // it is in the buffer
	}
	return io.NopCloser(buffered) // the server closes the body
}

func (a *API) admit(r *http.Request) (token.Token, error) {
	scheme, secret, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	if !strings.EqualFold(scheme, "Bearer") {
		return token.Token{}, problem.Problem{Status: http.StatusUnauthorized, Code: "invalid-token", Detail: "send the header Authorization: Bearer TOKEN"}
	}
	return a.gate.Admit(r.Context(), strings.TrimSpace(secret))
}

// checkRoute refuses what the mux would refuse in plain text.
func (a *API) checkRoute(w http.ResponseWriter, r *http.Request) error {
	if _, pattern := a.mux.Handler(r); pattern != "" {
		return nil
	}
	var allowed []string
	for _, method := range []string{http.MethodGet, http.MethodPut, http.MethodPost, http.MethodDelete} {
		if _, pattern := a.mux.Handler(&http.Request{Method: method, Host: r.Host, URL: r.URL}); pattern != "" {
			allowed = append(allowed, method)
		}
	}
	if len(allowed) == 0 {
		return problem.Problem{Status: http.StatusNotFound, Code: "unknown-route", Detail: "there is no such route; see /openapi.json"}
	}
	w.Header().Set("Allow", strings.Join(allowed, ", "))
	return problem.Problem{Status: http.StatusMethodNotAllowed, Code: "wrong-method", Detail: "this route takes " + strings.Join(allowed, " or ")}
}

// A route is one operation.
type route struct {
	pattern     string // as for an [http.ServeMux]
	id          string
	role        token.Role
	summary     string
	description string
}

type answer[T any] struct{ Body T }

// add defines a route. Its handler gets the head-end under the caller's name.
func add[In, Out any](a *API, r route, handle func(context.Context, *operator.Headend, *In) (Out, error)) {
	method, path, _ := strings.Cut(r.pattern, " ")
	permit := func(ctx huma.Context, next func(huma.Context)) {
		if err := caller(ctx.Context()).Permit(r.role); err != nil {
			request, w := humago.Unwrap(ctx)
			a.refuse(w, request, err)
			return
		}
		next(ctx)
	}
	huma.Register(a.huma, huma.Operation{
		Method: method, Path: path, OperationID: r.id, Summary: r.summary, Tags: []string{strings.Split(path, "/")[2]},
		Description: strings.TrimSpace(r.description + " Needs the role " + string(r.role) + "."),
		Security:    []map[string][]string{{bearerScheme: {string(r.role)}}},
		Middlewares: huma.Middlewares{permit}, MaxBodyBytes: MaxBody,
	}, func(ctx context.Context, in *In) (*answer[Out], error) {
		out, err := handle(ctx, a.gate.Headend(token.API, caller(ctx)), in)
		if err != nil {
			return nil, a.explain(ctx, err)
		}
		return &answer[Out]{out}, nil
	})
}
