package api_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/keyladder/keyladder/internal/operator"
	"github.com/keyladder/keyladder/internal/operator/server/api"
	"github.com/keyladder/keyladder/internal/operator/server/token"
	"github.com/keyladder/keyladder/internal/testkit/pgtest"
	"github.com/keyladder/keyladder/internal/testkit/servertest"
)

type site struct{ *servertest.Site }

func TestOnBothDatabases(t *testing.T) {
	suite := func(t *testing.T, place func(*testing.T) string) {
		for name, test := range map[string]func(site){
			"sales": testSales, "retries": testRetries, "batches": testBatches, "pages": testPages, "packages": testPackages,
			"roles": testRoles, "refusals": testRefusals, "tokens": testTokens,
		} {
			t.Run(name, func(t *testing.T) {
				s := site{servertest.New(t, place(t), 7)}
				test(s)
				servertest.Must(s.Headend.VerifyLog(t.Context(), ""))
			})
		}
	}
	t.Run("SQLite", func(t *testing.T) { suite(t, (*testing.T).TempDir) })
	t.Run("PostgreSQL", func(t *testing.T) {
		server := pgtest.New(t)
		suite(t, func(t *testing.T) string { return server.URL(t) })
	})
}

func decode[T any](s site, a servertest.Answer) (value T) {
	s.Helper()
	s.OK(json.Unmarshal([]byte(a.Body), &value))
	return value
}

func (s site) path(card int) string { return "/v1/cards/" + s.Chips[card].String() }

// does makes a request that must succeed.
func (s site) does(request, body string, texts ...string) servertest.Answer {
	s.Helper()
	return s.Want(s.Call(token.Admin, request, body), http.StatusOK, texts...)
}

func (s site) holds(card int, packages ...string) {
	s.Helper()
	if got := s.Card(s.Chips[card]).Packages; !slices.Equal(got, packages) {
		s.Fatalf("card %d holds %q, want %q", card, got, packages)
	}
}

func testSales(s site) {
	card, sport := s.path(0), s.path(0)+"/subscriptions/sport"
	s.does("PUT "+sport, "", `"outcome":"added"`)
	s.holds(0, "Sport")
	s.does("PUT "+sport, `{"from":null,"until":null}`, `"outcome":"unchanged"`)
	for _, body := range []string{"null", "\r\n", "\ufeff", "\ufeff{}", "\ufeff" + `{"from": null, "until": null}`} {
		s.does("PUT "+sport, body, `"outcome":"unchanged"`)
	}
	s.does("GET "+card, "", `{"service":101,"can_watch":true,"reason":"active"`, `{"service":103,"can_watch":false,"reason":"not-subscribed"`)

	// curl -d calls its body a form.
	s.Want(s.Call(token.Billing, "PUT "+sport, `{"until":"2100-01-01T05:30:00+05:30"}`, "Content-Type", "application/x-www-form-urlencoded"),
		http.StatusOK, `"outcome":"changed"`)
	s.does("GET "+card, "", `"until":"2100-01-01T00:00:00Z"`)
	const next = `{"from":"2100-01-01T00:00:00Z","until":"2100-02-01T00:00:00Z"}`
	s.does("PUT "+sport+"?renew=true", next)
	s.does("GET "+card, "", `"until":"2100-02-01T00:00:00Z","state":"active"`)
	s.does("PUT "+sport+"?renew=true", next, `"outcome":"unchanged"`)
	s.does("PUT "+sport, next, `"outcome":"removed"`)
	s.does("GET "+card, "", `"state":"pending"`)
	s.does("PUT "+sport, "{}")
	s.holds(0, "Sport")

	s.does("POST "+card+"/suspend", "")
	s.holds(0)
	s.does("POST "+card+"/resume", "")
	s.holds(0, "Sport")
	s.does("PUT "+card+"/customer", `{"customer":"K-17"}`)
	s.does("GET "+card, "", `"customer":"K-17"`)
	s.does("DELETE "+sport, next, `"outcome":"removed"`)
	s.does("DELETE "+sport, "", `"outcome":"unchanged"`)
	s.holds(0)
	s.does("GET /v1/key-changes", "", `{"package":"Sport","epoch":`)
	s.does("POST "+card+"/refresh", "")
	s.does("GET /v1/log?action=card+refresh&chip="+s.Chips[0].String(), "", `"actor":"api:admin"`)
	s.does("GET /v1/log?actor=api:billing", "", `"action":"entitle","chip":"`+s.Chips[0].String())
}

func testRetries(s site) {
	sport := s.path(0) + "/subscriptions/Sport"
	sell := func(role token.Role) servertest.Answer {
		return s.Call(role, "PUT "+sport, "", "Idempotency-Key", "order 1")
	}
	var retries sync.WaitGroup
	for range 6 {
		retries.Go(func() {
			if a := sell(token.Billing); !strings.Contains(a.Body, `"outcome":"added"`) {
				s.Errorf("a retry got %s", a.Body)
			}
		})
	}
	retries.Wait()
	s.does("DELETE "+sport, "")
	s.Serve() // the late retry comes to another server
	s.Want(sell(token.Billing), http.StatusOK, `"outcome":"added"`)
	s.holds(0)
	s.refuses(s.Call(token.Billing, "POST "+s.path(1)+"/suspend", "", "Idempotency-Key", "order 1"), 422, "invalid")

	sell(token.Admin) // whose keys are its own
	s.holds(0, "Sport")
	s.does("DELETE "+sport, "")
	s.Advance(operator.ReceiptLife + time.Second)
	sell(token.Billing)
	s.holds(0, "Sport")

	// A refusal does not use up its key.
	s.refuses(s.Call(token.Billing, "PUT "+s.path(1)+"/subscriptions/Kids", "", "Idempotency-Key", "order 2"), 404, "unknown-package")
	s.does("PUT /v1/packages/Kids", `{"services":[9]}`)
	s.Want(s.Call(token.Billing, "PUT "+s.path(1)+"/subscriptions/Kids", "", "Idempotency-Key", "order 2"), http.StatusOK, `"outcome":"added"`)
}

func testBatches(s site) {
	edit := func(action string, card int, rest string) string {
		return fmt.Sprintf(`{"action":%q,"chip":"%s"%s}`, action, s.Chips[card], rest)
	}
	batch := func(edits ...string) string { return `{"edits":[` + strings.Join(edits, ",") + `]}` }
	sale := edit("subscribe", 0, `,"package":"News","until":"2100-01-01T00:00:00Z"`)
	for bad, status := range map[string]int{
		edit("subscribe", 1, `,"package":"none"`):                                  404,
		`{"action":"suspend","chip":"12"}`:                                         404,
		edit("subscribe", 1, ""):                                                   422,
		edit("subscribe", 1, `,"package":"News","ends":"2100-01-01T00:00:00Z"`):    422,
		edit("unsubscribe", 1, `,"package":"News","until":"2100-01-01T00:00:00Z"`): 422,
		edit("suspend", 1, `,"package":"News"`):                                    422,
		edit("set-customer", 1, ""):                                                422,
		edit("burn", 1, ""):                                                        422,
	} {
		s.Want(s.Call(token.Billing, "POST /v1/batches", batch(sale, bad)), status, `"location":"body.edits[1]`)
		s.holds(0)
	}
	s.does("POST /v1/batches", batch(sale, edit("renew", 1, `,"package":"News"`), edit("suspend", 1, ""), edit("set-customer", 2, `,"customer":"c"`), sale),
		`["added","added","changed","changed","unchanged"]`)
	s.holds(0, "News")
	s.holds(1)
	s.does("POST /v1/batches", batch(slices.Repeat([]string{sale}, operator.MaxBatch)...))
	s.refuses(s.Call(token.Billing, "POST /v1/batches", batch(slices.Repeat([]string{sale}, operator.MaxBatch+1)...)), 422, "invalid")
}

func testPages(s site) {
	for i, chip := range s.Chips[:5] {
		s.Apply(operator.Edit{Action: operator.Refer, Chip: chip, Customer: fmt.Sprint("Müller & Co ", i)}, operator.Edit{Action: operator.Subscribe, Chip: chip, Package: "Films"})
	}
	s.does("POST "+s.path(6)+"/suspend", "")
	for query, want := range map[string]int{
		"": 8, "search=" + url.QueryEscape("müller &"): 5, "search=" + s.Chips[3].String()[:10]: 1, "search=%25": 0, "search=%00": 0,
		"customer=" + url.QueryEscape("Müller & Co 2"): 1, "package=films": 5, "suspended=true": 1,
	} {
		found := map[string]int{}
		for page, more := (operator.CardPage{}), true; more; more = page.Next != "" {
			page = decode[operator.CardPage](s, s.does("GET /v1/cards?limit=2&"+query+"&after="+page.Next, "", `"cards":[`))
			for _, card := range page.Cards {
				if found[card.Chip]++; found[card.Chip] > 1 || len(page.Cards) > 2 {
					s.Fatalf("%s: the page %+v repeats a card, or is too long", query, page)
				}
			}
		}
		if len(found) != want {
			s.Errorf("%s finds %d cards, want %d", query, len(found), want)
		}
	}
	var read int64
	for page, more := (operator.LogPage{}), true; more; more = page.Next != 0 {
		page = decode[operator.LogPage](s, s.does(fmt.Sprint("GET /v1/log?limit=7&after=", page.Next), ""))
		for _, e := range page.Entries {
			if read++; e.Number != read {
				s.Fatalf("entry %d came in place of %d", e.Number, read)
			}
		}
	}
	s.does("GET /v1/log?order=newest&limit=1", "", fmt.Sprintf(`{"number":%d,`, read), `"action":"suspend"`)
	s.does("GET /v1/log?since=2100-01-01T00:00:00Z", "", `"entries":[]`)
	s.does("GET /v1/report", "", `{"service":104,"cards":5}`)
}

func testPackages(s site) {
	name := url.PathEscape("Kids 24/7 (50%)")
	s.does("PUT /v1/packages/"+name, `{"services":[8,7]}`, `"name":"Kids 24/7 (50%)"`, `"services":[7,8]`)
	s.does("PUT /v1/packages/"+name, `{"services":[]}`, `"services":[]`)
	for _, bad := range []string{`{}`, `{"services":[0]}`, `{"services":[65537]}`, `{"services":null}`} {
		s.refuses(s.Call(token.Admin, "PUT /v1/packages/"+name, bad), 422, "invalid")
	}
	s.does("PUT "+s.path(0)+"/subscriptions/"+name, "")
	s.does("GET /v1/packages", "", `"entitled":1`)
	s.refuses(s.Call(token.Admin, "DELETE /v1/packages/"+name, ""), 409, "conflict")
	s.holds(0, "Kids 24/7 (50%)")
	s.does("DELETE /v1/packages/"+name+"?force=true", "", `"subscriptions":1`)
	s.does("DELETE /v1/packages/News", "", `"subscriptions":0`)
	s.refuses(s.Call(token.Viewer, "GET /v1/packages/"+name, ""), 404, "unknown-package")
}

// refuses checks that an answer is a whole problem.
func (s site) refuses(a servertest.Answer, status int, code string) servertest.Answer {
	s.Helper()
	p := decode[api.Problem](s, s.Want(a, status))
	if a.Header.Get("Content-Type") != "application/problem+json" || p.Status != status || p.Code != code || p.Title == "" || p.Detail == "" {
		s.Errorf("got %s as %s, want a problem %s", a.Body, a.Header.Get("Content-Type"), code)
	}
	return a
}
