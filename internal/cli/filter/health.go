package filter

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/keyladder/keyladder/internal/cli"
	"github.com/keyladder/keyladder/internal/message/human"
	"github.com/keyladder/keyladder/internal/stream/report"
)

// faults lists what an operator should be woken for.
func (m *monitor) faults(totals report.Report) []string {
	var faults []string
	now := time.Now()
	read, written := m.flows(now)
	if still := now.Sub(written.moved); still >= stallTime && now.Sub(read.moved) >= stallTime {
		faults = append(faults, fmt.Sprintf("nothing has been read or written for %v", still.Truncate(time.Second)))
	} else if still >= stallTime {
		faults = append(faults, fmt.Sprintf("the input flows, but nothing has been written for %v", still.Truncate(time.Second)))
	}
	for _, s := range totals.Services {
		if m.filter.isFaulty(s) {
			faults = append(faults, human.Safe(human.Redact(serviceName(s)+": "+cli.Explain(s.Problem))))
		}
	}
	for _, err := range m.filter.watched.faults() {
		faults = append(faults, human.Safe(human.Redact(cli.Explain(err))))
	}
	return faults
}

func (m *monitor) serveHealth(w http.ResponseWriter, r *http.Request) {
	var notes []string
	if r.URL.Query().Has("verbose") {
		notes = m.filter.watched.notes()
	}
	if faults := m.faults(m.report()); len(faults) > 0 {
		http.Error(w, strings.Join(append(faults, notes...), "\n"), http.StatusServiceUnavailable)
		return
	}
	_, _ = io.WriteString(w, strings.Join(append([]string{"ok"}, notes...), "\n")+"\n")
}

// isFaulty excuses a service that the user did not name and that has never had a
// packet: real multiplexes list such services in their PAT for good.
func (f *Filter) isFaulty(s report.Service) bool {
	return s.Problem != nil && (len(f.Services) > 0 || s.Packets+s.Missed > 0)
}
