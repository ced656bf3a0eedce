package chart

import (
	"fmt"
	"slices"
	"testing"
)

func label(x float64) string { return fmt.Sprint(x) }

func TestLayout(t *testing.T) {
	c := New("", label, Series{"a", []Point{{10, 0}, {20, 750}, {50, 1200}}}, Series{Name: "empty"})
	want := Line{"a", "M0.00 100.00L25.00 50.00L100.00 20.00", "M0.00 100.00L25.00 50.00L100.00 20.00V100H0.00Z", "100.00%", "20.00%"}
	if !slices.Equal(c.Lines, []Line{want}) {
		t.Errorf("lines: %+v", c.Lines)
	}
	if want := []Tick{{"100.00%", "0"}, {"66.67%", "500"}, {"33.33%", "1,000"}, {"0.00%", "1,500"}}; !slices.Equal(c.YTicks, want) {
		t.Errorf("upright axis: %+v", c.YTicks)
	}
	if c.XTicks[1] != (Tick{"25.00%", "20"}) {
		t.Errorf("other axis: %+v", c.XTicks)
	}
}

func TestTooFewPoints(t *testing.T) {
	if c := New("", label); len(c.Lines)+len(c.XTicks) > 0 {
		t.Errorf("no points: %+v", c)
	}
	if c := New("", label, Series{Points: []Point{{7, 0}}}); c.Lines[0].Path != "M100.00 100.00" {
		t.Errorf("one point: %+v", c)
	}
}
