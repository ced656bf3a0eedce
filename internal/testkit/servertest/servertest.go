// Package servertest serves a small head-end on loopback, for tests of the API and the console.
package servertest

import (
	"bytes"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/keyladder/keyladder/internal/operator"
	"github.com/keyladder/keyladder/internal/operator/authority"
	"github.com/keyladder/keyladder/internal/operator/server"
	"github.com/keyladder/keyladder/internal/operator/server/console"
	"github.com/keyladder/keyladder/internal/operator/server/token"
	"github.com/keyladder/keyladder/internal/operator/store"
	"github.com/keyladder/keyladder/klad"
)

// Must panics on an error.
func Must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// A Site sells Sport (services 101 and 102), News (103) and Films (104 and 105).
// It has a token for each role, which is also its name.
type Site struct {
	*testing.T
	Headend *operator.Headend
	Config  server.Config
	URL     string
	Tokens  map[token.Role]string
	Chips   []klad.ChipID // each has a card
	Spare   klad.ChipID   // has none

	location string
	options  store.Options
	ahead    atomic.Int64
}

// New makes a head-end with some cards in a folder or at a postgres:// URL, and serves it.
func New(t *testing.T, location string, cards int) *Site {
	s := &Site{T: t, location: location, Tokens: map[token.Role]string{}}
	s.Config = server.Config{Log: slog.New(slog.NewTextHandler(t.Output(), nil)), Version: "test", Rate: token.DefaultRate, Console: console.Options{Zone: time.UTC}}
	s.options = store.Options{KeyFile: filepath.Join(t.TempDir(), "key"), Now: s.Now}
	const age = 40 * 24 * time.Hour // so that a test can give it a past
	s.Advance(-age)
	s.fill(cards)
	s.Advance(age)
	for _, role := range []token.Role{token.Viewer, token.Billing, token.Admin} {
		s.Tokens[role] = Must(token.New(t.Context(), s.Headend, string(role), role))
	}
	s.Serve()
	return s
}

func (s *Site) fill(cards int) {
	ctx := s.Context()
	a := Must(authority.Init(ctx, s.TempDir(), nil))
	defer a.Close()
	var keys []klad.ChipKey
	for range cards + 1 {
		key := Must(klad.NewChip(klad.X25519, klad.NewSecret())).Key()
		keys, s.Chips = append(keys, key), append(s.Chips, key.ID())
	}
	s.Spare, s.Chips = s.Chips[0], s.Chips[1:]
	var bundle bytes.Buffer
	Must(a.Certify(ctx, authority.Keys(keys)))
	Must(a.Publish(ctx, &bundle))
	s.Headend = Must(operator.Init(ctx, s.location, s.options, Must(authority.ReadPublicKey(a.PublicKeyFile())), operator.DefaultSystemID))
	s.Cleanup(func() { s.Headend.Close() })
	Must(s.Headend.Import(ctx, &bundle))
	Must(s.Headend.Issue(ctx, s.Chips))
	s.OK(s.Headend.AddPackage(ctx, "Sport", []uint16{101, 102}))
	s.OK(s.Headend.AddPackage(ctx, "News", []uint16{103}))
	s.OK(s.Headend.AddPackage(ctx, "Films", []uint16{104, 105}))
}

// Open opens the head-end as another program would.
func (s *Site) Open() *operator.Headend {
	h := Must(operator.Open(s.Context(), s.location, s.options))
	s.Cleanup(func() { h.Close() })
	return h
}

// Serve starts one more server, with the present Config, and points URL at it.
func (s *Site) Serve() {
	served := httptest.NewServer(server.Handler(s.Open(), s.Config))
	s.Cleanup(served.Close)
	s.URL = served.URL
}

// Now is the head-end's time.
func (s *Site) Now() time.Time { return time.Now().Add(time.Duration(s.ahead.Load())) }

// Advance moves the head-end's clock.
func (s *Site) Advance(d time.Duration) { s.ahead.Add(int64(d)) }

// OK ends the test on an error.
func (s *Site) OK(err error) {
	s.Helper()
	if err != nil {
		s.Fatal(err)
	}
}

// Card reads a card past the server.
func (s *Site) Card(chip klad.ChipID) operator.Card { return Must(s.Headend.Card(s.Context(), chip)) }

// Apply makes edits past the server.
func (s *Site) Apply(edits ...operator.Edit) { Must(s.Headend.Apply(s.Context(), edits...)) }

// An Answer is a response that has been read.
type Answer struct {
	Status int
	Header http.Header
	Body   string
}

// Send makes a request such as "GET /v1/log", and follows no redirection. headers are names and values in turn.
func (s *Site) Send(request, body string, headers ...string) Answer {
	method, path, _ := strings.Cut(request, " ")
	r := Must(http.NewRequestWithContext(s.Context(), method, s.URL+path, strings.NewReader(body)))
	for i := 0; i < len(headers); i += 2 {
		r.Header.Set(headers[i], headers[i+1])
	}
	response := Must(http.DefaultTransport.RoundTrip(r))
	defer response.Body.Close()
	return Answer{response.StatusCode, response.Header, string(Must(io.ReadAll(response.Body)))}
}

// Call is Send with the token of a role.
func (s *Site) Call(role token.Role, request, body string, headers ...string) Answer {
	return s.Send(request, body, append(headers, "Authorization", "Bearer "+s.Tokens[role])...)
}

// Want checks the status of an answer, and that its body holds some texts.
func (s *Site) Want(a Answer, status int, texts ...string) Answer {
	s.Helper()
	if a.Status != status {
		s.Fatalf("status %d, want %d: %.2000s", a.Status, status, a.Body)
	}
	for _, text := range texts {
		if !strings.Contains(a.Body, text) {
			s.Fatalf("no %s in %.6000s", text, a.Body)
		}
	}
	return a
}
