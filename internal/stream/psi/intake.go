package psi

import (
	"fmt"
	"log/slog"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/keyladder/keyladder/internal/stream"
	"github.com/keyladder/keyladder/internal/stream/report"
	"github.com/keyladder/keyladder/ts"
)

// How long a live stream is held for a table that it should repeat twice a
// second, and for the SDT, which it should repeat every 2 s.
const (
	tablePatience = time.Second
	namePatience  = 3 * time.Second
	strayPatience = 100 * time.Millisecond
)

// maxWait is the most stream time for which a file is held, unless a user asks for more.
const maxWait = 10 * time.Second

// An Intake is the arriving end of either pipeline. It keeps the time, reads the
// tables, knows which services were chosen, and holds the packets that must wait.
type Intake struct {
	Clock     ts.Clock
	Guide     Guide
	Hold      stream.Hold
	Selection Selection
	Log       *slog.Logger

	Opened  bool     // packets have begun to leave
	Ended   bool     // no more will arrive
	Missing []string // chosen services that the stream lacks

	waitAt    time.Duration // when the wait that is being timed began, in the stream
	waitSince time.Time     // and on the wall clock
}

// Scout reads the tables in an arriving packet. It reports whether they have
// changed in a way that Guide.Now will not find out when the packet leaves.
func (in *Intake) Scout(p ts.Packet) bool {
	changed := in.Guide.scout(p, &in.Hold)
	if !in.Opened && in.Hold.Empty() {
		in.Guide.Now.Push(p)
	}
	return changed && (!in.Hold.Empty() || p.PID() == ts.SDTPID)
}

// Services returns the services for the packets that leave now, and brings
// Selection and Missing up to date.
func (in *Intake) Services() []*Service {
	services := in.Guide.services(&in.Hold)
	missing := in.Selection.update(&in.Guide, services)
	for _, name := range missing {
		if in.Opened && !slices.Contains(in.Missing, name) {
			in.Log.Error("a chosen service has left the stream; it will be taken up again if it returns", "service", name)
		}
	}
	in.Missing = missing
	return services
}

// Settled reports whether enough of the start of the stream is held to act on it:
// the PAT, every PMT and the chosen services, or else as much as is worth waiting
// for. It fails if a chosen service is not there.
func (in *Intake) Settled() (bool, error) {
	switch now := &in.Guide.Now; {
	case now.PAT == nil, len(in.Missing) > 0:
		if !in.Waited(namePatience) {
			return false, nil
		}
		return true, in.unknownServices()
	case slices.ContainsFunc(now.Services, func(s *Service) bool { return s.Section == nil }):
		return in.Waited(tablePatience), nil
	}
	return true, nil
}

// Waited reports whether the first held packet has waited for patience, both in
// stream time and on the wall clock. A live stream is thus not held up for long,
// while a file, which is read much faster, gets more.
func (in *Intake) Waited(patience time.Duration) bool {
	if in.Hold.Full() {
		in.Log.Warn("the buffer for packets ahead of their PMT or key is full", "packets", stream.MaxHeld)
		return true
	}
	at := in.Hold.First().At
	if in.waitSince.IsZero() || at-in.waitAt > patience {
		in.waitAt, in.waitSince = at, time.Now()
	}
	waited := in.Clock.Now() - at
	return in.Ended || waited > max(maxWait, patience) || waited > patience && time.Since(in.waitSince) > patience
}

// WaitedForPMT is Waited for a PID that has brought so many packets. A lone
// packet is more likely a bit error than a new component.
func (in *Intake) WaitedForPMT(packets uint64) bool {
	if packets < 2 {
		return in.Waited(strayPatience)
	}
	return in.Waited(tablePatience)
}

func (in *Intake) unknownServices() error {
	if len(in.Missing) == 0 {
		return nil
	}
	var quoted, present []string
	for _, text := range in.Missing {
		quoted = append(quoted, strconv.Quote(text))
	}
	for _, service := range in.Guide.Now.Services {
		present = append(present, in.Describe(service.ID))
	}
	choice := "it has no PAT that lists any"
	if len(present) > 0 {
		choice = "choose from " + strings.Join(present, ", ")
	}
	return fmt.Errorf("the input has no service %s; %s", strings.Join(quoted, " or "), choice)
}

// Departed returns the outcome for a chosen service that is missing at the end, or nil.
func (in *Intake) Departed() error {
	if len(in.Missing) == 0 {
		return nil
	}
	return report.Incomplete(fmt.Sprintf("service %q left the stream and did not return", in.Missing[0]))
}

// Describe names a service in a message.
func (in *Intake) Describe(id uint16) string {
	if name := in.Guide.Name(id); name != "" {
		return fmt.Sprintf("0x%04X (%d) %q", id, id, name)
	}
	return fmt.Sprintf("0x%04X (%d)", id, id)
}
