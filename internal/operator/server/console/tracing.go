package console

import (
	"fmt"

	"github.com/keyladder/keyladder/internal/operator/server/console/chart"
	"github.com/keyladder/keyladder/internal/operator/trace"
)

// maxPoints is more than a chart is wide.
const maxPoints = 1000

type tracing struct {
	trace.Status
	Chart chart.Chart
}

func (v *visit) showTrace() error {
	status, err := trace.ReadStatus(v.r.Context(), v.headend)
	if err != nil {
		return err
	}
	var points []chart.Point
	stride := 1 + len(status.History)/maxPoints
	for i, step := range status.History {
		if left := len(status.History) - 1 - i; i == 0 || left%stride == 0 {
			points = append(points, chart.Point{X: float64(step.Round), Y: step.Suspects})
		}
	}
	label := func(round float64) string { return fmt.Sprintf("round %.0f", round) }
	plot := chart.New("Suspects after each round", label, chart.Series{Name: "suspects", Points: points})
	return show(v, page{template: "trace", title: "Trace"}, tracing{status, plot})
}
