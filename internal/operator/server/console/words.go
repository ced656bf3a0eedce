package console

import (
	"regexp"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/keyladder/keyladder/internal/operator"
)

// A calendar words times as they are said on the telephone. No line breaks within one.
type calendar struct{ zone *time.Location }

const dayLayout = "2\u00a0Jan\u00a02006"

func (c calendar) minute(t time.Time) string { return t.In(c.zone).Format(dayLayout + ",\u00a015:04") }

func (c calendar) isMidnight(t time.Time) bool {
	return t.In(c.zone).Day() != t.Add(-time.Second).In(c.zone).Day()
}

func (c calendar) start(t time.Time) string {
	if c.isMidnight(t) {
		return t.In(c.zone).Format(dayLayout)
	}
	return c.minute(t)
}

// end names the last day, since "until 1 Feb, 00:00" would be taken to include that.
func (c calendar) end(t time.Time) string {
	if c.isMidnight(t) {
		return "the end of " + t.Add(-time.Second).In(c.zone).Format(dayLayout)
	}
	return c.minute(t)
}

func (c calendar) term(t operator.Term) string {
	text := "with no end"
	if !t.Until.IsZero() {
		text = "until " + c.end(t.Until)
	}
	if !t.From.IsZero() {
		text = "from " + c.start(t.From) + " " + text
	}
	return text
}

func (c calendar) zoneName() string {
	if c.zone == time.Local {
		return "the server's zone, now " + time.Now().Format("MST")
	}
	return c.zone.String()
}

var loggedTime = regexp.MustCompile(`(from|until) (\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ),?`)

// detail words the dates in an entry like all the others on the page.
func (c calendar) detail(e operator.Entry) string {
	switch {
	case e.Package == "":
		return e.Detail
	case e.Action == "start" || e.Action == "end": // the sale has the dates
		return ""
	}
	return loggedTime.ReplaceAllStringFunc(e.Detail, func(text string) string {
		m := loggedTime.FindStringSubmatch(text)
		switch t, err := time.Parse(time.RFC3339, m[2]); {
		case err != nil:
			return text
		case m[1] == "from":
			return "from " + c.start(t)
		default:
			return "until " + c.end(t)
		}
	})
}

// why words a verdict that rests on the dates of a subscription.
func (c calendar) why(card operator.Card, verdict operator.Verdict) string {
	s, _ := subscriptionTo(card, verdict.Package)
	subject := "package " + s.Package
	switch verdict.Reason {
	case operator.Active:
		return subject + " runs " + c.term(operator.Term{Until: s.Until})
	case operator.Pending:
		return subject + " runs only from " + c.start(s.From)
	case operator.Ended:
		return subject + " ran until " + c.end(s.Until)
	case operator.Overdue:
		return subject + " was sold until " + c.end(s.Until) + ", and has not been ended yet"
	}
	return verdict.Text
}

// deskWords are the log's actions that have another name at the desk.
var deskWords = map[string]string{
	"entitle": "Sale", "unentitle": "Cancellation", "start": "Start", "end": "End",
	"suspend": "Suspension", "resume": "End of suspension", "customer": "Customer reference", "card refresh": "Refresh",
}

// actionName leads up to the entry's package, if it has one.
func actionName(e operator.Entry) string {
	switch word, has := deskWords[e.Action]; {
	case !has:
		return strings.TrimSuffix(sentence(e.Action), ".")
	case e.Package != "":
		return word + " of"
	default:
		return word
	}
}

// sentence turns a message into one.
func sentence(text string) string {
	if text == "" {
		return ""
	}
	first, size := utf8.DecodeRuneInString(text)
	return string(unicode.ToUpper(first)) + text[size:] + "."
}
