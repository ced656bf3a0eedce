package token

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/keyladder/keyladder/internal/operator"
	"github.com/keyladder/keyladder/internal/operator/store"
)

const (
	// DefaultRate is how many requests a second one server takes from one token.
	DefaultRate = 2000
	// SessionLife is how long a sign-in lasts.
	SessionLife = 12 * time.Hour
)

// The refusals of a [Gate].
var (
	ErrUnknown = errors.New("the token is not valid, or has been revoked")
	ErrTooFast = errors.New("too many requests")
)

// A Gate admits requests. It asks the database each time, so that a revocation counts at once.
type Gate struct {
	headend *operator.Headend
	rate    int

	mu       sync.Mutex
	limiters map[string]*rate.Limiter
}

// NewGate lets each token make perSecond requests a second, and save up as many.
func NewGate(h *operator.Headend, perSecond int) *Gate {
	return &Gate{headend: h, rate: perSecond, limiters: map[string]*rate.Limiter{}}
}

// Admit returns the token that has a secret.
func (g *Gate) Admit(ctx context.Context, secret string) (Token, error) {
	return g.admit(ctx, secret, (*store.Tx).TokensByHash)
}

// AdmitSession returns the token that a session stands for.
func (g *Gate) AdmitSession(ctx context.Context, session string) (Token, error) {
	return g.admit(ctx, session, (*store.Tx).TokensBySession)
}

func (g *Gate) admit(ctx context.Context, secret string, lookUp func(*store.Tx, store.Hash) ([]store.Token, error)) (Token, error) {
	if secret == "" {
		return Token{}, ErrUnknown
	}
	var found []store.Token
	err := g.headend.Read(ctx, func(tx *store.Tx) (err error) {
		found, err = lookUp(tx, hash(secret))
		return err
	})
	switch {
	case err != nil:
		return Token{}, err
	case len(found) == 0:
		return Token{}, ErrUnknown
	case !g.limiter(found[0].Name).Allow():
		return Token{}, fmt.Errorf("%w: a token may make %d a second", ErrTooFast, g.rate)
	}
	return known(found[0]), nil
}

func (g *Gate) limiter(name string) *rate.Limiter {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.limiters[name] == nil {
		g.limiters[name] = rate.NewLimiter(rate.Limit(g.rate), g.rate)
	}
	return g.limiters[name]
}

// A Door is a way into the head-end.
type Door string

// The doors, as the log names them.
const (
	API     Door = "api"
	Console Door = "console"
)

// Headend returns the head-end under the actor DOOR:NAME.
func (g *Gate) Headend(door Door, t Token) *operator.Headend {
	return g.headend.As(string(door) + ":" + t.Name)
}

// SignIn returns a new session for a token's secret, so that no browser need keep that.
func (g *Gate) SignIn(ctx context.Context, secret string) (session string, err error) {
	t, err := g.Admit(ctx, secret)
	if err != nil {
		return "", err
	}
	session = rand.Text()
	err = g.Headend(Console, t).Change(ctx, &operator.Entry{Action: "sign in"}, func(tx *store.Tx) error {
		// The token may have been revoked since, and its name given to another.
		if still, err := tx.TokensByHash(hash(secret)); err != nil {
			return err
		} else if len(still) == 0 {
			return ErrUnknown
		}
		return tx.AddSession(hash(session), t.Name, SessionLife)
	})
	return session, err
}

// SignOut ends a session of a token.
func (g *Gate) SignOut(ctx context.Context, t Token, session string) error {
	return g.Headend(Console, t).Change(ctx, &operator.Entry{Action: "sign out"}, func(tx *store.Tx) error {
		return tx.DeleteSession(hash(session))
	})
}
