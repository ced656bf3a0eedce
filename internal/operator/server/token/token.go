// Package token says who may use the server. A token is a random secret with a
// name and a role, and the head-end keeps only its hash.
package token

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/keyladder/keyladder/internal/message/fault"
	"github.com/keyladder/keyladder/internal/operator"
	"github.com/keyladder/keyladder/internal/operator/store"
)

// prefix lets people and scanners of leaks recognise a token.
const prefix = "klt_"

// A Token is what is known of one, which is not its secret.
type Token struct {
	Name    string    `json:"name"`
	Role    Role      `json:"role"`
	Created time.Time `json:"created"`
}

func known(t store.Token) Token { return Token{t.Name, Role(t.Role), t.Created} }

// hash needs no salt and no slowness, since every secret has 130 random bits.
func hash(secret string) store.Hash { return sha256.Sum256([]byte(secret)) }

var goodName = regexp.MustCompile(`^[\pL\pN]([\pL\pM\pN ._@'-]{0,62}[\pL\pM\pN])?$`)

// CheckName says what is wrong with a name, if anything.
func CheckName(name string) error {
	switch {
	case strings.Contains(name, prefix): // it must reach neither a message nor the log
		return fault.Invalidf("give the token's name, not the token")
	case !goodName.MatchString(name):
		return fault.Invalidf("%.70q cannot name a token; use up to 64 letters and digits, with spaces or . _ @ ' - between them", name)
	}
	return nil
}

// find ignores letter case, so that no two names in the log can be taken for each other.
func find(tx *store.Tx, name string) (exact string, err error) {
	all, err := tx.Tokens()
	if i := slices.IndexFunc(all, func(t store.Token) bool { return strings.EqualFold(t.Name, name) }); i >= 0 {
		exact = all[i].Name
	}
	return exact, err
}

// New makes a token and returns its secret, which cannot be had again.
func New(ctx context.Context, h *operator.Headend, name string, role Role) (secret string, err error) {
	if err := CheckName(name); err != nil {
		return "", err
	}
	secret = prefix + rand.Text()
	err = h.Change(ctx, &operator.Entry{Action: "token new", Detail: name + ", " + string(role)}, func(tx *store.Tx) error {
		taken, err := find(tx, name)
		if err != nil {
			return err
		}
		if taken != "" {
			return fault.RevokeToken.Mends(fmt.Errorf("there is already a token %q", taken))
		}
		return tx.AddToken(hash(secret), name, string(role))
	})
	if err != nil {
		return "", err
	}
	return secret, nil
}

// List returns the tokens, the oldest first.
func List(ctx context.Context, h *operator.Headend) ([]Token, error) {
	tokens := []Token{}
	err := h.Read(ctx, func(tx *store.Tx) error {
		all, err := tx.Tokens()
		for _, t := range all {
			tokens = append(tokens, known(t))
		}
		return err
	})
	return tokens, err
}

// ErrNoSuchName is why [Revoke] finds nothing to do.
var ErrNoSuchName = errors.New("there is no token")

// Revoke ends a token and its sessions, on every server at once.
func Revoke(ctx context.Context, h *operator.Headend, name string) error {
	if err := CheckName(name); err != nil {
		return err
	}
	return h.Change(ctx, &operator.Entry{Action: "token revoke", Detail: name}, func(tx *store.Tx) error {
		exact, err := find(tx, name)
		if err != nil {
			return err
		}
		if exact == "" {
			return fault.ListTokens.Mends(fmt.Errorf("%w %q", ErrNoSuchName, name))
		}
		return tx.DeleteToken(exact)
	})
}
