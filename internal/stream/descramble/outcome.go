package descramble

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/keyladder/keyladder/internal/message/human"
	"github.com/keyladder/keyladder/internal/stream"
	"github.com/keyladder/keyladder/internal/stream/report"
	"github.com/keyladder/keyladder/ts"
)

var (
	errUnnamed  = errors.New("no PMT names it")
	errNoECM    = errors.New("no ECM has come; check that the input has the ECM PID")
	errInDoubt  = errors.New("the input broke, and nothing came in time to show that the key still applies; check the link")
	errKeyLost  = errors.New("the ECMs with the key of some packets were lost in a break of the input; check the link")
	errWrongKey = errors.New("the key changed ahead of any sign, so packets may have had a wrong one; check the link, or for a switch between scramblers")
)

// An owner is a service, or a PID that has none.
type owner struct {
	service uint16
	pid     ts.PID
}

// A failure is all the packets of one owner that were wanted and not descrambled.
type failure struct {
	owner
	packets     uint64
	from, until time.Duration
	reason      error  // of the last of them
	epoch       uint64 // in which that was worked out
	mended      bool   // packets have been descrambled since
}

// miss counts a packet that leaves as not descrambled. With no reason, the PID's missing link is the reason.
func (s *stage) miss(number ts.PID, reason error) {
	s.missAll(number, finding{1, s.Now, s.Now, true}, reason)
}

func (s *stage) missAll(number ts.PID, missed finding, reason error) {
	pid := &s.pids[number]
	pid.missed += missed.packets
	f, isNews := s.failureOf(number)
	f.from, f.until = min(f.from, missed.from), max(f.until, missed.until)
	f.packets, f.mended, pid.failure = f.packets+missed.packets, !missed.lasts && pid.chain != 0, f
	switch {
	case reason != nil:
		f.reason = reason
	case f.epoch != s.epoch || f.reason == nil:
		f.reason, f.epoch = cmp.Or(s.explain(pid), errNoECM), s.epoch
	}
	// At the end of the input the outcome says the same.
	if isNews && !s.Ended {
		s.Log.Warn("packets stay scrambled", "of", s.describe(f.owner), "reason", f.reason)
	}
}

// explain is the PID's missing link, or the unreadable table behind it.
func (s *stage) explain(pid *pidState) error {
	link := pid.missingLink()
	if !errors.Is(link, errUnnamed) {
		return link
	}
	tables := s.Guide.Ahead()
	for _, svc := range s.services {
		if err := tables.PMTFault(svc.ID); err != nil {
			return fmt.Errorf("%w: it may be of service %s, and %w", link, s.Describe(svc.ID), err)
		}
	}
	if err := tables.PATFault(); err != nil {
		return fmt.Errorf("%w: %w", link, err)
	}
	return link
}

func (s *stage) failureOf(number ts.PID) (f *failure, isNews bool) {
	who := owner{pid: number}
	if svc := s.pids[number].service; svc != nil {
		who = owner{service: svc.ID}
	}
	if f = s.pids[number].failure; f != nil && f.owner == who {
		return f, false
	}
	if f = s.tally.byOwner[who]; f != nil {
		return f, f.mended
	}
	if s.tally.byOwner == nil {
		s.tally.byOwner = map[owner]*failure{}
	}
	f = &failure{owner: who, from: s.Now}
	s.tally.byOwner[who], s.tally.failures = f, append(s.tally.failures, f)
	return f, true
}

func (s *stage) describe(who owner) string {
	if who.service == 0 {
		return "PID " + who.pid.String()
	}
	return "service " + s.Describe(who.service)
}

// Outcome names a failure that lasts before one that is over, and that of a service before that of a lone PID.
func (s *stage) Outcome() error {
	for _, svc := range s.services {
		if svc.Section == nil && s.Selection.Names(svc.ID) {
			return report.Incomplete(fmt.Errorf("cannot descramble service %s: %w", s.Describe(svc.ID), s.WhyNoPMT(svc.ID)))
		}
	}
	var first *failure
	var reasons []error
	for _, f := range s.tally.failures {
		if joining := f.service == 0 && f.until < stream.JoiningTime && errors.Is(f.reason, errUnnamed); joining && s.tally.descrambled > 0 {
			continue // the last packets of a component whose PMT was sent before the input began
		}
		if reasons = append(reasons, f.reason); first == nil || s.rank(f) > s.rank(first) {
			first = f
		}
	}
	switch {
	case first != nil:
		return report.Incomplete(s.word(first), reasons...)
	case len(s.Missing) > 0:
		return s.Departed()
	case s.tally.descrambled == 0:
		s.Log.Warn("nothing was descrambled: the chosen services have no scrambled packets")
	}
	return nil
}

func (s *stage) lasts(f *failure) bool {
	if f.service != 0 {
		return s.Problem(f.service) != nil
	}
	return !f.mended && s.Now-f.until < time.Second
}

func (s *stage) rank(f *failure) (rank int) {
	if s.lasts(f) {
		rank += 2
	}
	if f.service != 0 {
		rank++
	}
	return rank
}

func (s *stage) word(f *failure) error {
	if s.lasts(f) {
		reason := f.reason
		if f.service != 0 {
			reason = s.Problem(f.service)
		}
		return fmt.Errorf("cannot descramble %s: %w", s.describe(f.owner), reason)
	}
	when := fmt.Sprintf("at %v", tenths(f.from))
	if tenths(f.until) != tenths(f.from) {
		when = fmt.Sprintf("between %v and %v", tenths(f.from), tenths(f.until))
	}
	since := ""
	if f.mended && tenths(s.Now) > tenths(f.until) {
		since = ", and has played since"
	}
	cause, _, _ := strings.Cut(f.reason.Error(), "; ") // its advice is out of date
	return fmt.Errorf("%s missed %s %s of the stream%s; the cause at the time: %s",
		s.describe(f.owner), human.Counted(f.packets, "packet"), when, since, cause)
}

func tenths(d time.Duration) time.Duration { return d.Round(100 * time.Millisecond) }
