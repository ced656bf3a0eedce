package inspect

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/keyladder/keyladder/internal/message/human"
	"github.com/keyladder/keyladder/ts"
)

// Severity ranks findings.
type Severity string

// An Error stops some receiver or breaks a standard; a Warning deserves a look.
const (
	Error   Severity = "error"
	Warning Severity = "warning"
	Note    Severity = "note"
)

var severities = []Severity{Error, Warning, Note}

// A Rule is one kind of finding.
type Rule struct {
	Code     string   `json:"code"`
	Severity Severity `json:"severity"`
	TR101290 string   `json:"tr_101_290,omitempty"`
}

var (
	syncLoss         = Rule{"sync_loss", Error, "1.1"}
	patError         = Rule{"pat_error", Error, "1.3"}
	continuityError  = Rule{"continuity_count_error", Error, "1.4"}
	pmtError         = Rule{"pmt_error", Error, "1.5"}
	pidError         = Rule{"pid_error", Error, "1.6"}
	transportError   = Rule{"transport_error", Error, "2.1"}
	crcError         = Rule{"crc_error", Error, "2.2"}
	pcrRepetition    = Rule{"pcr_repetition_error", Error, "2.3a"}
	pcrDiscontinuity = Rule{"pcr_discontinuity_error", Error, "2.3b"}
	pcrAccuracy      = Rule{"pcr_accuracy_error", Warning, "2.4"}
	catError         = Rule{"cat_error", Error, "2.6"}
	unreferencedPID  = Rule{"unreferenced_pid", Warning, "3.4"}

	keyChangeWithoutECM = Rule{Code: "key_change_without_ecm", Severity: Error}
	ecmAbsent           = Rule{Code: "ecm_absent", Severity: Error}
	ladderBroken        = Rule{Code: "ladder_broken", Severity: Error}
	malformedTable      = Rule{Code: "malformed_table", Severity: Error}
	reservedScrambling  = Rule{Code: "reserved_scrambling_control", Severity: Error}
	ecmNotToggled       = Rule{Code: "ecm_not_toggled", Severity: Error}
	ecmSignatureWrong   = Rule{Code: "ecm_signature_wrong", Severity: Warning}
	ecmLong             = Rule{Code: "ecm_long", Severity: Warning}
	malformedECM        = Rule{Code: "malformed_ecm", Severity: Warning}
	malformedEMM        = Rule{Code: "malformed_emm", Severity: Warning}
	ecmLate             = Rule{Code: "ecm_late", Severity: Warning}
	ecmGap              = Rule{Code: "ecm_gap", Severity: Warning}
	emmAbsent           = Rule{Code: "emm_absent", Severity: Warning}
	clearPackets        = Rule{Code: "clear_packets", Severity: Warning}
	clearComponent      = Rule{Code: "clear_component", Severity: Warning}
	freeCAModeWrong     = Rule{Code: "free_ca_mode_wrong", Severity: Warning}
	limitReached        = Rule{Code: "limit_reached", Severity: Warning}
	ecmUnsigned         = Rule{Code: "ecm_unsigned", Severity: Note}
	pairingNotStrict    = Rule{Code: "pairing_not_strict", Severity: Note}
	serviceTraced       = Rule{Code: "service_traced", Severity: Note}
	caWithoutScrambling = Rule{Code: "ca_without_scrambling", Severity: Note}
	noCADescriptor      = Rule{Code: "no_ca_descriptor", Severity: Note}
	noClock             = Rule{Code: "no_clock", Severity: Note}
	bytesSkipped        = Rule{Code: "bytes_skipped", Severity: Note}
)

// A Finding sums up all breaches of one rule in one place. Its message describes the first.
type Finding struct {
	Rule
	Service *uint16 `json:"service,omitempty"`
	PID     *ts.PID `json:"pid,omitempty"`
	Count   uint64  `json:"count"`
	First   Seconds `json:"first"`
	Last    Seconds `json:"last"`
	Message string  `json:"message"`
}

// A place is what a finding is about.
type place struct {
	scope uint8
	id    uint16
}

const (
	streamScope = iota
	serviceScope
	pidScope
)

var wholeStream = place{scope: streamScope}

func onService(id uint16) place { return place{serviceScope, id} }
func onPID(id ts.PID) place     { return place{pidScope, uint16(id)} }

type occurrences struct {
	count       uint64
	first, last time.Duration
}

func (o *occurrences) add(now time.Duration) {
	if o.count++; o.count == 1 {
		o.first = now
	}
	o.last = now
}

type findingKey struct {
	Rule
	place
}

type breach struct {
	occurrences
	message string
}

type findings map[findingKey]*breach

// raise records a breach at the present time.
func (in *inspector) raise(rule Rule, at place, format string, args ...any) {
	key := findingKey{rule, at}
	if in.findings[key] == nil {
		in.findings[key] = &breach{message: fmt.Sprintf(format, args...)}
	}
	in.findings[key].add(in.now)
	if at.scope == pidScope {
		in.timeline.mark(in.pid(ts.PID(at.id)).lane, markFault)
	}
}

// conclude records breaches that could be judged only at the end, if there were any.
func (f findings) conclude(rule Rule, at place, when occurrences, format string, args ...any) {
	if key := (findingKey{rule, at}); when.count > 0 && f[key] == nil {
		f[key] = &breach{when, fmt.Sprintf(format, args...)}
	}
}

// sorted returns the findings, the gravest and earliest first.
func (f findings) sorted() []Finding {
	keys := slices.SortedFunc(maps.Keys(f), func(a, b findingKey) int {
		return cmp.Or(
			cmp.Compare(slices.Index(severities, a.Severity), slices.Index(severities, b.Severity)),
			cmp.Compare(f[a].first, f[b].first),
			cmp.Compare(a.Code, b.Code), cmp.Compare(a.scope, b.scope), cmp.Compare(a.id, b.id))
	})
	list := make([]Finding, len(keys))
	for i, key := range keys {
		b := f[key]
		list[i] = Finding{Rule: key.Rule, Count: b.count, First: Seconds(b.first), Last: Seconds(b.last), Message: b.message}
		switch key.scope {
		case serviceScope:
			list[i].Service = new(key.id)
		case pidScope:
			list[i].PID = new(ts.PID(key.id))
		}
	}
	return list
}

// Where names the place of the finding.
func (f Finding) Where() string {
	switch {
	case f.Service != nil:
		return fmt.Sprintf("service 0x%04X", *f.Service)
	case f.PID != nil:
		return "PID " + f.PID.String()
	}
	return "stream"
}

// When tells how often and when it was found.
func (f Finding) When() string {
	switch {
	case f.Count == 1 && f.First == f.Last:
		return fmt.Sprintf("at %v", f.First)
	case f.Count == 1:
		return "throughout"
	case f.First == f.Last:
		return fmt.Sprintf("%s at %v", human.Counted(f.Count, "time"), f.First)
	}
	return fmt.Sprintf("%s from %v to %v", human.Counted(f.Count, "time"), f.First, f.Last)
}
