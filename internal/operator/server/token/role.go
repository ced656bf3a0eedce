package token

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/keyladder/keyladder/internal/message/fault"
)

// A Role is what the holder of a token may do.
type Role string

// Each role may do all that those before it may.
const (
	Viewer  Role = "viewer"  // reads everything
	Billing Role = "billing" // changes cards and their subscriptions
	Admin   Role = "admin"   // changes packages
)

var roles = []Role{Viewer, Billing, Admin}

// ErrForbidden matches the refusal of a role that is too low.
var ErrForbidden = errors.New("not allowed")

// ParseRole ignores letter case.
func ParseRole(text string) (Role, error) {
	if role := Role(strings.ToLower(text)); slices.Contains(roles, role) {
		return role, nil
	}
	return "", fault.Invalidf("a role is viewer, billing or admin")
}

// Includes reports whether r may do what other may. An unknown role includes none, and is included in none.
func (r Role) Includes(other Role) bool {
	needed := slices.Index(roles, other)
	return needed >= 0 && slices.Index(roles, r) >= needed
}

// Permit fails unless the token's role includes the one that is needed.
func (t Token) Permit(needed Role) error {
	if t.Role.Includes(needed) {
		return nil
	}
	return fmt.Errorf("%w: this needs the role %s, and the token %s has the role %s", ErrForbidden, needed, t.Name, t.Role)
}
