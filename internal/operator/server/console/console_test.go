package console_test

import (
	"html"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/keyladder/keyladder/internal/operator"
	"github.com/keyladder/keyladder/internal/operator/server/console"
	"github.com/keyladder/keyladder/internal/operator/server/token"
	"github.com/keyladder/keyladder/internal/testkit/pgtest"
	"github.com/keyladder/keyladder/internal/testkit/servertest"
)

const formType = "application/x-www-form-urlencoded"

// A clerk is signed in, and has the page of the first card open.
type clerk struct {
	*servertest.Site
	cookie, card string
}

func signIn(s *servertest.Site, role token.Role) clerk {
	s.Helper()
	return signedIn(s, s.Send("POST /sign-in", "token=+"+s.Tokens[role]+"%0A", "Content-Type", formType))
}

func signedIn(s *servertest.Site, a servertest.Answer) clerk {
	s.Helper()
	cookie, _, _ := strings.Cut(s.Want(a, http.StatusSeeOther).Header.Get("Set-Cookie"), ";")
	return clerk{s, cookie, "/cards/" + s.Chips[0].String()}
}

func (c clerk) get(path string) servertest.Answer { return c.Send("GET "+path, "", "Cookie", c.cookie) }

var hiddenField = regexp.MustCompile(`name="(key|seen)" value="([^"]*)"`)

// hidden returns what the forms of the card's page send unseen.
func (c clerk) hidden() string {
	form := url.Values{}
	for _, m := range hiddenField.FindAllStringSubmatch(c.get(c.card).Body, -1) {
		form.Set(m[1], html.UnescapeString(m[2]))
	}
	return form.Encode()
}

func (c clerk) post(path, form string, headers ...string) servertest.Answer {
	return c.Send("POST "+path, form, append(headers, "Cookie", c.cookie, "Content-Type", formType)...)
}

func (c clerk) do(deed, form string) servertest.Answer {
	return c.post(c.card+"/"+deed, form+"&"+c.hidden())
}

func (c clerk) isOut() {
	c.Helper()
	if to := c.Want(c.get(c.card), http.StatusSeeOther).Header.Get("Location"); to != "/sign-in?next="+url.QueryEscape(c.card) {
		c.Errorf("sent to %s", to)
	}
}

func TestSessions(t *testing.T) {
	test := func(t *testing.T, location string) {
		s := servertest.New(t, location, 1)
		s.Want(s.Send("POST /sign-in", "token=klt_WRONG", "Content-Type", formType), 401, "is not valid")
		leaver, revoked, idler := signIn(s, token.Billing), signIn(s, token.Admin), signIn(s, token.Billing)
		s.Serve() // a sign-in counts at every server
		for _, c := range []clerk{leaver, revoked, idler} {
			s.Want(c.get(c.card), 200)
		}
		_, session, _ := strings.Cut(idler.cookie, "=")
		s.Want(s.Send("GET /v1/log", "", "Authorization", "Bearer "+session), 401)
		s.Want(idler.get("/v1/log"), 401)

		s.Want(leaver.post("/sign-out", leaver.hidden()), http.StatusSeeOther)
		leaver.isOut()
		s.OK(token.Revoke(t.Context(), s.Headend, "admin"))
		servertest.Must(token.New(t.Context(), s.Headend, "admin", token.Admin))
		revoked.isOut()
		s.Want(idler.get("/"), 200)
		s.Advance(token.SessionLife)
		idler.isOut()
	}
	t.Run("SQLite", func(t *testing.T) { test(t, t.TempDir()) })
	t.Run("PostgreSQL", func(t *testing.T) { test(t, pgtest.New(t).URL(t)) })
}

func TestSignInStaysOnTheSite(t *testing.T) {
	s := servertest.New(t, t.TempDir(), 1)
	for next, want := range map[string]string{
		"/cards?q=a+b": "/cards?q=a+b", "//elsewhere.invalid": "/", `/\elsewhere.invalid`: "/", "/\t/elsewhere": "/", "https://elsewhere.invalid": "/",
	} {
		a := s.Send("POST /sign-in", url.Values{"token": {s.Tokens[token.Viewer]}, "next": {next}}.Encode(), "Content-Type", formType, "X-Forwarded-Proto", "https")
		if got := a.Header.Get("Location"); got != want {
			t.Errorf("%q leads to %q", next, got)
		}
		if c := servertest.Must(http.ParseSetCookie(a.Header.Get("Set-Cookie"))); !c.Secure || !c.HttpOnly || c.SameSite != http.SameSiteLaxMode {
			t.Errorf("the cookie is not guarded: %s", c)
		}
	}
}

func TestInvitation(t *testing.T) {
	s := servertest.New(t, t.TempDir(), 1)
	invitation := console.Invite(s.Tokens[token.Billing])
	s.Want(s.Send("GET "+invitation.Path(), ""), 403) // at a server that has none
	s.Config.Console.Invitation = invitation
	s.Serve()
	s.Want(s.Send("GET "+invitation.Path()+"A", ""), 403)
	c := signedIn(s, s.Send("GET "+invitation.Path(), ""))
	s.Want(c.get("/"), 200, "Subscribers")
	s.Want(s.Send("GET "+invitation.Path(), ""), 403, "has been used")
}

func TestForgeriesAndRoles(t *testing.T) {
	s := servertest.New(t, t.TempDir(), 1)
	s.Apply(operator.Edit{Action: operator.Subscribe, Chip: s.Chips[0], Package: "Sport"})
	c, other, viewer := signIn(s, token.Billing), signIn(s, token.Billing), signIn(s, token.Viewer)
	last := func() int64 {
		return servertest.Must(s.Headend.Log(t.Context(), operator.LogFilter{NewestFirst: true}, 1)).Entries[0].Number
	}
	before := last()
	for _, deed := range []string{"sell", "cancel", "suspend", "resume", "refresh", "customer"} {
		path, form := c.card+"/"+deed, "package=Sport&customer=x&"
		s.Want(c.post(path, form), 403)
		s.Want(c.post(path+"?"+c.hidden(), form), 403)
		s.Want(c.post(path, form+other.hidden()), 403)
		s.Want(c.post(path, form+c.hidden(), "Sec-Fetch-Site", "same-site"), 403)
		s.Want(c.post(path, form+c.hidden(), "Origin", "https://elsewhere.invalid"), 403)
		s.Want(s.Send("POST "+path, form+c.hidden(), "Content-Type", formType), 403, "not signed in")
		s.Want(c.get(path+"?"+form+c.hidden()), 404)
		s.Want(viewer.do(deed, form), 403, "needs the role billing")
	}
	s.Want(c.post("/sign-in", "token="+s.Tokens[token.Admin], "Sec-Fetch-Site", "cross-site"), 403)
	s.Want(c.post("/sign-out", ""), 403)
	s.Want(c.do("customer", "customer="+strings.Repeat("x", 1<<15)), 400)
	if last() != before {
		t.Error("something was changed")
	}
	if page := viewer.get(c.card).Body; strings.Contains(page, `action="`+c.card) {
		t.Error("a viewer is offered a change")
	}
	for _, path := range []string{"/", "/sign-in", "/nowhere", "/cards/0123456789abcdef", "/assets/console.css"} {
		if policy := c.get(path).Header.Get("Content-Security-Policy"); !strings.HasPrefix(policy, "default-src 'none'") || strings.Contains(policy, "unsafe") {
			t.Errorf("%s has the policy %q", path, policy)
		}
	}
}

func TestSelling(t *testing.T) {
	s := servertest.New(t, t.TempDir(), 1)
	s.Config.Console.Zone = time.FixedZone("IST", 19800)
	s.Serve()
	c := signIn(s, token.Billing)
	has := func(want string) {
		t.Helper()
		if got := s.Card(s.Chips[0]).Subscriptions[0].String(); got != want {
			t.Fatalf("the term is %q, want %q", got, want)
		}
	}
	s.Want(c.do("sell", "package=Sport&months=1&until=2100-01-14"), http.StatusSeeOther)
	has("until 2100-01-14T18:30:00Z")
	s.Want(c.get(c.card), 200, "Sport runs until the end of 14\u00a0Jan\u00a02100", "\"dim\">until the end of 14\u00a0Jan", "Times are in IST")

	form := "package=Sport&months=3&" + c.hidden()
	s.Want(c.post(c.card+"/sell", form), http.StatusSeeOther)
	s.Want(c.post(c.card+"/sell", form), 409, "have changed") // a second click
	s.Want(c.do("sell", "package=Sport&until=2001-01-01"), 422, "would have ended", `value="2001-01-01"`)
	s.Want(c.do("sell", "package=Sport&until=01/02/2100"), 422, "ambiguous")
	s.Want(c.do("sell", "package=Darts&months=1"), 404, "no package")
	s.Want(c.do("sell", "package=Sport&months=1&from=2100-06-01"), 422, "would stop it now")
	s.Want(c.do("sell", "package=Sport&months=1&from=2100-01-01"), 422, "to end it sooner")
	has("until 2100-04-14T18:30:00Z")
	s.Want(c.do("sell", "package=Sport&months=1&from=2100-04-15"), http.StatusSeeOther)
	has("until 2100-05-14T18:30:00Z")

	s.Want(c.do("sell", "package=Sport&months=0"), http.StatusSeeOther)
	s.Want(c.do("sell", "package=Sport&months=1"), 422, "with no end")
	has("")
	s.Want(c.do("cancel", "package=Sport"), http.StatusSeeOther)
	s.Want(c.do("sell", "package=Sport&months=1&from=2100-03-01"), http.StatusSeeOther)
	has("from 2100-02-28T18:30:00Z, until 2100-03-31T18:30:00Z")
	s.Want(c.do("sell", "package=Sport&until=2100-03-10"), http.StatusSeeOther)
	has("from 2100-02-28T18:30:00Z, until 2100-03-10T18:30:00Z")
	s.Want(c.get(c.card), 200, "Sport runs only from 1\u00a0Mar\u00a02100")
}

func TestSearchAndWarnings(t *testing.T) {
	s := servertest.New(t, t.TempDir(), 60)
	c := signIn(s, token.Viewer)
	var groups []string
	for group := range slices.Chunk([]byte(strings.ToUpper(s.Chips[0].String())), 4) {
		groups = append(groups, string(group))
	}
	if to := c.get("/cards?q=" + strings.Join(groups, "+")).Header.Get("Location"); to != c.card {
		t.Errorf("an id in groups leads to %q", to)
	}
	s.Want(c.get("/cards?q=nobody"), 200, "No card was found")
	first := c.get("/cards").Body
	second := c.get(html.UnescapeString(regexp.MustCompile(`href="([^"]*)">Next page`).FindStringSubmatch(first)[1])).Body
	if rows := strings.Count(first+second, `href="/cards/`); rows != 61 || strings.Contains(second, "Next page") {
		t.Errorf("two pages have %d cards", rows)
	}
	s.Want(c.get("/cards/"+s.Spare.String()), 200, "has not been issued a card")

	s.Apply(operator.Edit{Action: operator.Subscribe, Chip: s.Chips[0], Package: "News", Term: operator.Term{Until: s.Now().Add(time.Hour)}})
	s.Want(c.get("/"), 200, "No warnings", `id="subscribers">1<`)
	s.Advance(2 * time.Hour)
	s.Want(c.get("/"), 200, "Past the end, and still on air: 1 subscription")
}
