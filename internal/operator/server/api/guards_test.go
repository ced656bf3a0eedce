package api_test

import (
	"bytes"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/keyladder/keyladder/internal/operator/server/api"
	"github.com/keyladder/keyladder/internal/operator/server/token"
	"github.com/keyladder/keyladder/internal/testkit/pgtest"
	"github.com/keyladder/keyladder/internal/testkit/servertest"
)

// testRoles tries every route that the description has, so that no new one is left open.
func testRoles(s site) {
	description := decode[struct {
		Paths map[string]map[string]struct{}
	}](s, s.Want(s.Send("GET /openapi.json", ""), http.StatusOK, `"/v1/cards/{chip}/subscriptions/{package}"`))
	fill := strings.NewReplacer("{chip}", s.Chips[0].String(), "{package}", "Sport")
	for path, methods := range description.Paths {
		for method := range methods {
			request := strings.ToUpper(method) + " " + fill.Replace(path)
			for _, header := range []string{"", "Bearer", "Bearer klt_AAAAAAAAAAAAAAAAAAAAAAAAAA", "Basic " + s.Tokens[token.Admin]} {
				if a := s.refuses(s.Send(request, "", "Authorization", header), 401, "invalid-token"); a.Header.Get("WWW-Authenticate") == "" {
					s.Errorf("%s names no scheme", request)
				}
			}
			for role, allowed := range map[token.Role]bool{
				token.Viewer:  method == "get",
				token.Billing: method == "get" || !strings.HasPrefix(path, "/v1/packages"),
				token.Admin:   true,
			} {
				if a := s.Call(role, request, ""); !allowed {
					s.refuses(a, 403, "wrong-role")
				} else if a.Status == 401 || a.Status == 403 || a.Status >= 500 {
					s.Errorf("%s as %s: %s", request, role, a.Body)
				}
			}
		}
	}
}

func testRefusals(s site) {
	sport := "PUT " + s.path(0) + "/subscriptions/Sport"
	for _, c := range []struct {
		request, body string
		status        int
		code          string
	}{
		{"GET /v1/cards/0123456789abcdef", "", 404, "unknown-chip"},
		{"GET /v1/cards/nonsense", "", 404, "unknown-chip"},
		{"DELETE /v1/cards/0123456789abcdef/subscriptions/Sport", "", 404, "unknown-chip"},
		{sport + "s", "", 404, "unknown-package"},
		{sport + "%00%ff", "", 404, "unknown-package"},
		{"PUT /v1/cards/" + s.Spare.String() + "/subscriptions/Sport", "", 409, "no-card"},
		{"POST /v1/cards/" + s.Spare.String() + "/refresh", "", 409, "no-card"},
		{"POST /v1/cards/0123456789abcdef/refresh", "", 404, "unknown-chip"},
		{sport, `{"until":`, 400, "invalid"},
		{sport, `until=2100-01-01T00:00:00Z`, 400, "invalid"},
		{sport, `{"ends":"2100-01-01T00:00:00Z"}`, 422, "invalid"},
		{sport + "?until=2100-01-01T00:00:00Z", "", 422, "invalid"},
		{sport, `{"until":"2100-01-01"}`, 422, "invalid"},
		{sport, `{"until":""}`, 422, "invalid"},
		{sport, `{"until":"0001-01-01T00:00:00Z"}`, 422, "invalid"},
		{sport, `{"from":"2100-01-02T00:00:00Z","until":"2100-01-01T00:00:00Z"}`, 422, "invalid"},
		{sport, strings.Repeat(" ", api.MaxBody) + "{}", 413, "invalid"},
		{"GET /v1/cards?limit=1001", "", 422, "invalid"},
		{"GET /v1/cards?after=x", "", 422, "invalid"},
		{"GET /v1/cards?custommer=x", "", 422, "invalid"},
		{"GET /v1/log?chip=x", "", 422, "invalid"},
		{"GET /v1/report?at=2100-01-01T00:00:00Z", "", 422, "invalid"},
		{"GET /v1/nothing", "", 404, "unknown-route"},
		{"POST /v1/log", "", 405, "wrong-method"},
	} {
		s.refuses(s.Call(token.Billing, c.request, c.body), c.status, c.code)
	}
	s.holds(0)
}

func testTokens(s site) {
	s.Config.Rate = 2
	s.Serve()
	var a servertest.Answer
	for range 1000 {
		if a = s.Call(token.Viewer, "GET /v1/packages", ""); a.Status != http.StatusOK {
			break
		}
	}
	if s.refuses(a, 429, "too-many-requests"); a.Header.Get("Retry-After") == "" {
		s.Error("no Retry-After")
	}
	s.Want(s.Call(token.Billing, "GET /v1/packages", ""), http.StatusOK)
	s.OK(token.Revoke(s.Context(), s.Headend, "BILLING"))
	servertest.Must(token.New(s.Context(), s.Headend, "billing", token.Billing))
	s.refuses(s.Call(token.Billing, "GET /v1/packages", ""), 401, "invalid-token")
}

func TestTokensAreNotStored(t *testing.T) {
	dir := t.TempDir()
	s := site{servertest.New(t, dir, 1)}
	s.does("PUT "+s.path(0)+"/subscriptions/Sport", "")
	var stored []byte
	for _, path := range servertest.Must(filepath.Glob(filepath.Join(dir, "*"))) {
		stored = append(stored, servertest.Must(os.ReadFile(path))...)
	}
	if !bytes.Contains(stored, []byte("api:admin")) || bytes.Contains(stored, []byte(s.Tokens[token.Admin][4:])) {
		t.Error("the files lack the token's name, or hold its secret")
	}
}

func TestOutlastsItsDatabase(t *testing.T) {
	database := pgtest.New(t)
	s := site{servertest.New(t, database.URL(t), 1)}
	sale := "PUT " + s.path(0) + "/subscriptions/Sport"
	database.Stop()
	if a := s.refuses(s.Call(token.Billing, sale, ""), 503, "unavailable"); strings.Contains(a.Body, "postgres") {
		t.Errorf("a stranger is told where the database is: %s", a.Body)
	}
	s.Want(s.Send("GET /healthz", ""), 503)
	database.Start(t)
	for range 10 { // each dead connection may cost one request
		s.Call(token.Billing, sale, "")
	}
	s.does("GET "+s.path(0), "", `"packages":["Sport"]`)
	s.Want(s.Send("GET /healthz", ""), 200)
}
