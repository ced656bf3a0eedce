package psi

import (
	"errors"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/text/unicode/norm"
)

// A Selection is the services that a user chose, by id or by name.
type Selection struct{ terms []term }

type term struct {
	text    string
	id      int             // -1 unless the text is a service id
	matched map[uint16]bool // a service that is renamed stays chosen
}

// NewSelection takes service ids, in decimal or with 0x, and names, in which
// letter case and spacing do not count.
func NewSelection(services []string) (Selection, error) {
	var s Selection
	for _, text := range services {
		text = strings.TrimSpace(text)
		if text == "" {
			return s, errors.New("a service needs an id or a name")
		}
		digits, base := text, 10
		if rest, ok := strings.CutPrefix(strings.ToLower(text), "0x"); ok {
			digits, base = rest, 16
		}
		t := term{text, -1, map[uint16]bool{}}
		if id, err := strconv.ParseUint(digits, base, 16); err == nil {
			t.id = int(id)
		}
		s.terms = append(s.terms, t)
	}
	return s, nil
}

// Empty reports whether the user named no service.
func (s Selection) Empty() bool { return len(s.terms) == 0 }

// UsesNames reports whether the user named a service by other than its id.
func (s Selection) UsesNames() bool {
	return slices.ContainsFunc(s.terms, func(t term) bool { return t.id < 0 })
}

func fold(name string) string { return norm.NFC.String(strings.Join(strings.Fields(name), "")) }

// Update matches the terms against the services, which have their names in
// tables, and returns those that match no service.
func (s Selection) Update(tables *Tables, services []*Service) (missing []string) {
	present := func(id int) bool {
		return slices.ContainsFunc(services, func(s *Service) bool { return int(s.ID) == id })
	}
	for _, term := range s.terms {
		for id := range term.matched {
			if !present(int(id)) {
				delete(term.matched, id)
			}
		}
		byName := !present(term.id)
		for _, service := range services {
			named := byName && strings.EqualFold(fold(tables.names[service.ID]), fold(term.text))
			if named || int(service.ID) == term.id {
				term.matched[service.ID] = true
			}
		}
		if len(term.matched) == 0 {
			missing = append(missing, term.text)
		}
	}
	return missing
}

// Names reports whether a term names the service.
func (s Selection) Names(id uint16) bool {
	return slices.ContainsFunc(s.terms, func(t term) bool { return t.matched[id] })
}

// MayName reports whether the service is still nameless while a name is unmatched.
func (s Selection) MayName(tables *Tables, id uint16) bool {
	_, named := tables.names[id]
	return !named && slices.ContainsFunc(s.terms, func(t term) bool { return t.id < 0 && len(t.matched) == 0 })
}
