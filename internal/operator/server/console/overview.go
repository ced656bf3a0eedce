package console

import (
	"slices"
	"time"

	"github.com/keyladder/keyladder/internal/operator"
	"github.com/keyladder/keyladder/internal/operator/server/console/chart"
)

// A span is how far back the overview's chart goes.
type span struct {
	Name, Title string
	step        time.Duration
	samples     int
	layout      string
}

const day = 24 * time.Hour

var spans = []span{
	{"days", "2 days", time.Hour, 49, "Mon 15:04"},
	{"month", "30 days", day, 31, "2 Jan"},
	{"year", "1 year", day, 366, "Jan 2006"},
}

const (
	defaultSpan = 1
	recentRows  = 6
	// settling is how long a subscription may be due before that is worth a warning.
	settling = 5 * time.Second
)

type overview struct {
	Subscribers, Growth int
	Span                span
	Spans               []span
	Chart               chart.Chart
	Warnings            []operator.Warning
	KeyChanges          []keyChange
	Packages            []operator.PackageStatus
	Recent              history
}

func (v *visit) overview() (err error) {
	ctx := v.r.Context()
	o := overview{Span: spans[defaultSpan], Spans: spans}
	if i := slices.IndexFunc(spans, func(s span) bool { return s.Name == v.r.Form.Get("span") }); i >= 0 {
		o.Span = spans[i]
	}
	samples, err := v.headend.Subscribers(ctx, o.Span.step, o.Span.samples)
	if err != nil {
		return err
	}
	o.plot(samples, v.Zone)
	if o.Warnings, err = v.headend.Warnings(ctx); err != nil {
		return err
	}
	o.Warnings = slices.DeleteFunc(o.Warnings, func(w operator.Warning) bool { return time.Since(w.Since).Abs() < settling })
	if o.KeyChanges, err = v.keyChanges(); err != nil {
		return err
	}
	if o.Packages, err = v.headend.Packages(ctx); err != nil {
		return err
	}
	if o.Recent, err = v.history("", 0, recentRows); err != nil {
		return err
	}
	return show(v, page{template: "overview", title: "Overview"}, o)
}

func (o *overview) plot(samples []operator.Sample, zone *time.Location) {
	points := make([]chart.Point, len(samples))
	for i, sample := range samples {
		points[i] = chart.Point{X: float64(sample.At.Unix()), Y: sample.Cards}
		o.Subscribers, o.Growth = sample.Cards, sample.Cards-samples[0].Cards
	}
	label := func(x float64) string { return time.Unix(int64(x), 0).In(zone).Format(o.Span.layout) }
	o.Chart = chart.New("Cards that hold a package, over "+o.Span.Title, label, chart.Series{Name: "subscribers", Points: points})
}

// Loss is the growth without its sign, if it is negative.
func (o overview) Loss() int { return max(0, -o.Growth) }
