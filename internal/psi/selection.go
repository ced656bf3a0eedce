package psi

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/text/unicode/norm"
)

// How long a live stream is held for a table that it should repeat twice a
// second, and for the SDT, which it should repeat every 2 s.
const (
	tablePatience = time.Second
	namePatience  = 3 * time.Second
	strayPatience = 100 * time.Millisecond
)

// PMTPatience is how long a PID that has brought so many packets waits for a PMT.
// A lone packet is more likely a bit error than a new component.
func PMTPatience(packets uint64) time.Duration {
	if packets < 2 {
		return strayPatience
	}
	return tablePatience
}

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

func fold(name string) string { return norm.NFC.String(strings.Join(strings.Fields(name), "")) }

// Update matches the terms against the services, and returns those that match no service.
func (s Selection) Update(g *Guide, services []*Service) (missing []string) {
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
			if int(service.ID) == term.id || byName && strings.EqualFold(fold(g.Name(service.ID)), fold(term.text)) {
				term.matched[service.ID] = true
			}
		}
		if len(term.matched) == 0 {
			missing = append(missing, term.text)
		}
	}
	return missing
}

// Names reports whether a term names the service, as of the last Update.
func (s Selection) Names(id uint16) bool {
	return slices.ContainsFunc(s.terms, func(t term) bool { return t.matched[id] })
}

// MayName reports whether the service is still nameless while a name is unmatched.
func (s Selection) MayName(g *Guide, id uint16) bool {
	_, named := g.ahead.names[id]
	return !named && slices.ContainsFunc(s.terms, func(t term) bool { return t.id < 0 && len(t.matched) == 0 })
}

// UnknownServiceError says that missing are not in the stream, and lists what is.
func UnknownServiceError(g *Guide, missing []string) error {
	quoted := make([]string, len(missing))
	for i, text := range missing {
		quoted[i] = strconv.Quote(text)
	}
	present := make([]string, len(g.Now.Services))
	for i, service := range g.Now.Services {
		present[i] = Describe(service.ID, g.Name(service.ID))
	}
	choice := "it has no PAT that lists any"
	if len(present) > 0 {
		choice = "choose from " + strings.Join(present, ", ")
	}
	return fmt.Errorf("the input has no service %s; %s", strings.Join(quoted, " or "), choice)
}

// Describe names a service in a message.
func Describe(id uint16, name string) string {
	if name == "" {
		return fmt.Sprintf("0x%04X (%d)", id, id)
	}
	return fmt.Sprintf("0x%04X (%d) %q", id, id, name)
}

// Settled reports whether enough of the start of a stream has come to act on it:
// the PAT, every PMT and the services that are missing, or else as much as is
// worth waiting for. over tells whether a wait of that length has passed.
func Settled(g *Guide, missing []string, over func(time.Duration) bool) bool {
	switch {
	case g.Now.PAT == nil, len(missing) > 0:
		return over(namePatience)
	case slices.ContainsFunc(g.Now.Services, func(s *Service) bool { return s.Section == nil }):
		return over(tablePatience)
	}
	return true
}
