package operator

import (
	"time"

	"github.com/keyladder/keyladder/internal/message/fault"
)

// A Term is when a subscription runs, to the second. A zero time leaves that side open.
type Term struct {
	From  time.Time `json:"from,omitzero"`
	Until time.Time `json:"until,omitzero"` // the first moment without it
}

// Check says what is wrong with a term, if anything.
func (t Term) Check() error {
	for _, moment := range []time.Time{t.From, t.Until} {
		if !moment.IsZero() && (moment.Unix() <= 0 || moment.UTC().Year() > 9999) {
			return fault.Invalidf("the time %s is not between 1970 and 9999", moment.Format(time.RFC3339))
		}
	}
	if s := t.span(); s.ends != 0 && s.ends <= s.starts {
		return fault.Invalidf("the subscription would not end after it starts: %s", s)
	}
	return nil
}

// A span is a term in Unix seconds, with 0 for an open side.
type span struct{ starts, ends int64 }

func (t Term) span() span { return span{seconds(t.From), seconds(t.Until)} }
func (s span) term() Term { return Term{moment(s.starts), moment(s.ends)} }

func seconds(t time.Time) int64 {
	if t.IsZero() {
		return 0
	}
	return t.Unix()
}

func moment(seconds int64) time.Time {
	if seconds == 0 {
		return time.Time{}
	}
	return time.Unix(seconds, 0).UTC()
}

func (t Term) String() string { return t.span().String() }

func (s span) String() (text string) {
	if s.starts != 0 {
		text = "from " + moment(s.starts).Format(time.RFC3339)
	}
	if s.ends != 0 {
		text = joinDetails(text, "until "+moment(s.ends).Format(time.RFC3339))
	}
	return text
}

func (s span) ended(now int64) bool   { return s.ends != 0 && s.ends <= now }
func (s span) running(now int64) bool { return s.starts <= now && !s.ended(now) }

// due is the next time at which something has to be done, or 0.
func (s span) due(now int64) int64 {
	switch {
	case s.ended(now):
		return 0
	case s.starts > now:
		return s.starts
	}
	return s.ends
}

// join returns the span that covers both, if there is no gap between them.
func (s span) join(other span) (whole span, ok bool) {
	whole = span{min(s.starts, other.starts), max(s.ends, other.ends)}
	if s.ends == 0 || other.ends == 0 {
		whole.ends = 0
	}
	// Billing systems often end a period one second before the next starts.
	return whole, !s.ended(other.starts-2) && !other.ended(s.starts-2)
}
