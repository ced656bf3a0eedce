// Package console is the head-end's web pages, for the person who answers the
// telephone. They are rendered here, and need no script.
//
// To add a page, put a template that defines "main" into pages/, write a method
// that calls [show], and list it in [New].
package console

import (
	"embed"
	"errors"
	"log/slog"
	"net/http"
	"time"

	"github.com/keyladder/keyladder/internal/operator"
	"github.com/keyladder/keyladder/internal/operator/server/problem"
	"github.com/keyladder/keyladder/internal/operator/server/token"
)

//go:embed assets pages parts
var files embed.FS

const (
	policy  = "default-src 'none'; style-src 'self'; img-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
	maxForm = 16 << 10
)

// Options are what the console cannot know by itself.
type Options struct {
	Zone       *time.Location // of the times that are shown and typed; default: the machine's
	TokenHelp  string         // the command that makes a token
	Invitation *Invitation
}

// A Console serves the pages.
type Console struct {
	Options
	gate     *token.Gate
	log      *slog.Logger
	mux      *http.ServeMux
	origins  http.CrossOriginProtection
	menu     []link
	pages    pages
	calendar calendar
}

type link struct{ Path, Title string }

// New returns the console of the head-end behind a gate.
func New(gate *token.Gate, log *slog.Logger, options Options) *Console {
	if options.Zone == nil {
		options.Zone = time.Local
	}
	c := &Console{Options: options, gate: gate, log: log, mux: http.NewServeMux(), calendar: calendar{options.Zone}}
	c.pages = parsePages(c.calendar)
	c.section("/", "Overview", (*visit).overview)
	c.section("/cards", "Cards", (*visit).search)
	c.section("/trace", "Trace", (*visit).showTrace)
	c.section("/log", "Log", (*visit).showLog)
	c.handle("GET /cards/{chip}", token.Viewer, (*visit).showCard)
	c.handle("POST /cards/{chip}/{deed}", token.Billing, (*visit).changeCard)
	c.handle("POST /sign-out", token.Viewer, (*visit).signOut)
	c.handlePublic("GET /sign-in", (*visit).askForToken)
	c.handlePublic("POST /sign-in", (*visit).takeToken)
	c.handlePublic("GET "+invitationPath+"{code}", (*visit).takeInvitation)
	c.handlePublic("/", func(*visit) error { return errNoPage })
	c.mux.HandleFunc("GET /assets/{name}", func(w http.ResponseWriter, r *http.Request) {
		http.ServeFileFS(w, r, files, "assets/"+r.PathValue("name"))
	})
	return c
}

func (c *Console) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Content-Security-Policy", policy)
	w.Header().Set("Referrer-Policy", "same-origin")
	w.Header().Set("Cross-Origin-Opener-Policy", "same-origin")
	w.Header().Set("X-Frame-Options", "DENY")
	r.Body = http.MaxBytesReader(w, r.Body, maxForm)
	c.mux.ServeHTTP(w, r)
}

// A visit is one request. Before the sign-in it has no token and no head-end.
type visit struct {
	*Console
	w       http.ResponseWriter
	r       *http.Request
	token   token.Token
	session string
	headend *operator.Headend
}

var (
	errNoPage = problem.Problem{Status: http.StatusNotFound, Detail: "there is no such page"}
	errForged = problem.Problem{Status: http.StatusForbidden, Detail: "the form came from another site or an earlier sign-in, so nothing was changed; open the page again"}
)

// section adds a page that every role may read, and its place in the menu.
func (c *Console) section(path, title string, serve func(*visit) error) {
	c.menu = append(c.menu, link{path, title})
	if path == "/" {
		path += "{$}"
	}
	c.handle("GET "+path, token.Viewer, serve)
}

// handle adds a route for those who are signed in with a role.
func (c *Console) handle(pattern string, role token.Role, serve func(*visit) error) {
	c.handlePublic(pattern, func(v *visit) error {
		if err := v.resume(); errors.Is(err, token.ErrUnknown) {
			return v.sendToSignIn()
		} else if err != nil {
			return err
		}
		if v.r.Method == http.MethodPost && !v.hasFormKey() {
			return errForged
		}
		if err := v.token.Permit(role); err != nil {
			return err
		}
		return serve(v)
	})
}

func (c *Console) handlePublic(pattern string, serve func(*visit) error) {
	c.mux.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
		v := &visit{Console: c, w: w, r: r}
		err := v.checkForm()
		if err == nil {
			err = serve(v)
		}
		if err != nil {
			v.showError(err)
		}
	})
}

func (v *visit) checkForm() error {
	if v.origins.Check(v.r) != nil {
		return errForged
	}
	if v.r.ParseForm() != nil {
		return problem.Problem{Status: http.StatusBadRequest, Detail: "the form is malformed, or too large"}
	}
	return nil
}

func (v *visit) goTo(path string) error {
	http.Redirect(v.w, v.r, path, http.StatusSeeOther)
	return nil
}
