package console

import (
	"crypto/rand"
	"crypto/subtle"
	"errors"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"sync/atomic"
	"time"

	"github.com/keyladder/keyladder/internal/operator/server/problem"
	"github.com/keyladder/keyladder/internal/operator/server/token"
)

// resume finds who the visitor is.
func (v *visit) resume() error {
	session := v.readCookie(sessionCookie)
	t, err := v.gate.AdmitSession(v.r.Context(), session)
	if err == nil {
		v.token, v.session, v.headend = t, session, v.gate.Headend(token.Console, t)
	}
	return err
}

func (v *visit) sendToSignIn() error {
	if v.r.Method == http.MethodPost {
		return v.showSignIn(problem.Problem{Status: http.StatusForbidden, Detail: "you are not signed in, so nothing was changed"})
	}
	if v.r.RequestURI == "/" {
		return v.goTo("/sign-in")
	}
	return v.goTo("/sign-in?next=" + url.QueryEscape(v.r.URL.RequestURI()))
}

// ownPath matches nothing that a browser could read as another site.
var ownPath = regexp.MustCompile(`^(/[a-z0-9-]+)+(\?[\w%+=&.~*-]*)?$`)

func (v *visit) destination() string {
	if next := v.r.Form.Get("next"); ownPath.MatchString(next) {
		return next
	}
	return "/"
}

func (v *visit) askForToken() error { return v.showSignIn(nil) }

func (v *visit) showSignIn(cause error) error {
	p := page{template: "signin", title: "Sign in"}
	if cause != nil {
		p = v.failed(p, cause)
	}
	return show(v, p, struct{ Next, Help string }{v.destination(), v.TokenHelp})
}

func (v *visit) takeToken() error { return v.signIn(strings.TrimSpace(v.r.PostForm.Get("token"))) }

func (v *visit) signIn(secret string) error {
	session, err := v.gate.SignIn(v.r.Context(), secret)
	if err != nil {
		return v.showSignIn(err)
	}
	v.setCookie(sessionCookie, session)
	return v.goTo(v.destination())
}

func (v *visit) signOut() error {
	if err := v.gate.SignOut(v.r.Context(), v.token, v.session); err != nil {
		return err
	}
	v.dropCookie(sessionCookie)
	return v.goTo("/sign-in")
}

const (
	invitationPath = "/invitation/"
	// InvitationLife is how long an invitation waits to be used.
	InvitationLife = 15 * time.Minute
)

// An Invitation is a link that signs one browser in, at the one server that holds it.
// Since it works only once, it may stand in a terminal and in a browser's history.
type Invitation struct {
	code, secret string
	expires      time.Time
	used         atomic.Bool
}

// Invite returns an invitation to sign in with a token's secret, which the link does not show.
func Invite(secret string) *Invitation {
	return &Invitation{code: rand.Text(), secret: secret, expires: time.Now().Add(InvitationLife)}
}

// Path is the link, without the server's address.
func (i *Invitation) Path() string { return invitationPath + i.code }

func (i *Invitation) use(code string) bool {
	if i == nil || time.Now().After(i.expires) {
		return false
	}
	return subtle.ConstantTimeCompare([]byte(code), []byte(i.code)) == 1 && !i.used.Swap(true)
}

func (v *visit) takeInvitation() error {
	if v.r.Method == http.MethodGet && v.Invitation.use(v.r.PathValue("code")) {
		return v.signIn(v.Invitation.secret)
	}
	if err := v.resume(); !errors.Is(err, token.ErrUnknown) {
		return v.goTo("/")
	}
	return v.showSignIn(problem.Problem{Status: http.StatusForbidden, Detail: "this link has been used, or is too old"})
}
