package inspect

import (
	_ "embed"
	"fmt"
	"html/template"
	"io"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/keyladder/keyladder/internal/message/human"
	"github.com/keyladder/keyladder/ts"
)

const (
	// bridged is the longest pause in a component that is drawn as part of it.
	bridged      = time.Second
	maxAxisMarks = 10
	// Narrower than this share of the timeline, in percent, a lead has no room for its label.
	labelWidth = 5
)

var (
	//go:embed page.html
	pageSource string
	//go:embed page.css
	pageStyle string
)

type page struct {
	*Report
	Style  template.CSS
	Slices int
	Axis   []span
}

// A row is one lane of a service's timeline.
type row struct {
	PID                 ts.PID
	Kind, Detail, Right string
	Shapes              []shape
	Leads               []span
}

// A shape is an SVG path over a lane that is one unit high and one for each slice wide.
type shape struct{ Class, Path string }

// A span is a stretch of the timeline, in percent.
type span struct {
	Left, Width         float64
	Class, Label, Title string
}

var markClasses = []struct {
	marks
	class     string
	continues bool
}{
	{markEven, "even", true}, {markOdd, "odd", true}, {markEven | markOdd, "even half", false}, {markClear, "clear", true},
	{markECM0, "ecm0 tick", false}, {markECM1, "ecm1 tick", false}, {markECM0 | markECM1, "ecm0 half", false},
	{markEMM, "emm tick", false}, {markFault, "fault", false},
}

// WriteHTML writes the report as one page that needs no other file and runs no script.
func (r *Report) WriteHTML(w io.Writer) error {
	t, err := template.New("page").Funcs(template.FuncMap{
		"safe": human.Safe, "count": human.Count, "rate": rate, "hex": hex16, "carriers": r.carriers, "rows": r.rows, "notices": r.notices,
	}).Parse(pageSource)
	if err != nil {
		return err
	}
	return t.Execute(w, page{r, template.CSS(pageStyle), r.timeline.present + 1, r.axis()})
}

func (r *Report) percent(d time.Duration) float64 {
	whole := r.timeline.slice * time.Duration(r.timeline.present+1)
	return math.Round(float64(d)/float64(whole)*1e4) / 100
}

func (r *Report) axis() []span {
	total, step := r.Duration.duration(), time.Millisecond
	for _, next := range []time.Duration{10, 20, 50, 100, 200, 500, 1e3, 2e3, 5e3, 1e4, 3e4, 6e4, 12e4, 3e5, 9e5, 18e5} {
		if total/step >= maxAxisMarks {
			step = next * time.Millisecond
		}
	}
	for total/step >= maxAxisMarks {
		step *= 2
	}
	var axis []span
	for at := time.Duration(0); at <= total; at += step {
		axis = append(axis, span{Left: r.percent(at), Label: Seconds(at).String()})
	}
	return axis
}

func (r *Report) rows(v Service) []row {
	var rows []row
	for _, c := range v.Components {
		right := rate(c.Bitrate)
		if c.State == Absent {
			right = string(Absent)
		}
		rows = append(rows, row{PID: c.PID, Kind: c.Kind, Detail: c.Detail(), Right: right, Shapes: r.shapes(c.PID)})
	}
	for _, e := range r.ECMStreams {
		if !slices.Contains(v.ECMPIDs, e.PID) {
			continue
		}
		rows = append(rows, row{PID: e.PID, Kind: "ECM", Detail: hex16(e.SystemID), Right: rate(e.Bitrate), Shapes: r.shapes(e.PID)})
		if leads := r.leads(v, e.PID); leads != nil {
			rows = append(rows, row{Detail: "ECM lead", Leads: leads})
		}
	}
	for _, m := range r.EMMStreams {
		if slices.Contains(v.CASystems, m.SystemID) {
			rows = append(rows, row{PID: m.PID, Kind: "EMM", Detail: hex16(m.SystemID), Right: rate(m.Bitrate), Shapes: r.shapes(m.PID)})
		}
	}
	return rows
}

func (r *Report) shapes(id ts.PID) []shape {
	var shapes []shape
	for _, m := range markClasses {
		bridge := 0
		if m.continues {
			bridge = int(bridged / r.timeline.slice)
		}
		var path strings.Builder
		for _, run := range r.timeline.runs(id, m.marks, bridge) {
			fmt.Fprintf(&path, "M%d 0H%dv1H%[1]dz", run.start, run.end)
		}
		if path.Len() > 0 {
			shapes = append(shapes, shape{m.class, path.String()})
		}
	}
	return shapes
}

// leads draws a line from each ECM's first coming to the key change that it serves.
func (r *Report) leads(v Service, id ts.PID) []span {
	var spans []span
	for _, period := range v.Periods {
		at := slices.IndexFunc(period.Leads, func(l Lead) bool { return l.PID == id })
		if at < 0 {
			continue
		}
		lead := period.Leads[at]
		s := span{Left: r.percent((period.Start - lead.Lead).duration()), Width: r.percent(lead.Lead.duration()), Class: period.Parity}
		s.Title = fmt.Sprintf("The %s key came into use at %v, %v after its ECM", period.Parity, period.Start, lead.Lead)
		switch {
		case lead.Missing:
			s.Class, s.Title = "missing", fmt.Sprintf("The %s key came into use at %v with no ECM", period.Parity, period.Start)
		case s.Width < labelWidth:
		case lead.AtLeast:
			s.Label = "≥ " + lead.Lead.String()
		default:
			s.Label = lead.Lead.String()
		}
		spans = append(spans, s)
	}
	return spans
}
