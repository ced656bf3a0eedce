// Package chart lays out a line chart for the console's template "chart". All places
// are percentages, so that it fits any width while its text keeps its size.
package chart

import (
	"fmt"
	"math"
	"strings"

	"github.com/keyladder/keyladder/internal/message/human"
)

// A Point is a count, never negative, at some place.
type Point struct {
	X float64
	Y int
}

// A Series is one line, from left to right. The style sheet has colours for four.
type Series struct {
	Name   string
	Points []Point
}

// A Chart is ready to draw.
type Chart struct {
	Title          string // for those who cannot see it
	Lines          []Line
	XTicks, YTicks []Tick
}

// A Line is a series, in a square of 100 with its origin at the top left.
type Line struct {
	Name       string
	Path, Area string
	EndX, EndY string // percentages
}

// A Tick is a label on an axis.
type Tick struct{ At, Label string }

const (
	xIntervals = 4
	yIntervals = 4 // at most
)

// New fits the series to axes, the upright one from zero. label names a place on the other.
func New(title string, label func(x float64) string, series ...Series) Chart {
	left, right, highest := math.Inf(1), math.Inf(-1), 1
	for _, s := range series {
		for _, p := range s.Points {
			left, right, highest = min(left, p.X), max(right, p.X), max(highest, p.Y)
		}
	}
	step := roundStep(highest)
	top := (highest + step - 1) / step * step
	place := func(p Point) (x, y float64) {
		if x = 100; right > left {
			x *= (p.X - left) / (right - left)
		}
		return x, 100 - 100*float64(p.Y)/float64(top)
	}
	c := Chart{Title: title}
	for count := 0; count <= top; count += step {
		_, y := place(Point{Y: count})
		c.YTicks = append(c.YTicks, Tick{percent(y), human.Count(uint64(count))})
	}
	for i := 0; i <= xIntervals && right >= left; i++ {
		share := float64(i) / xIntervals
		c.XTicks = append(c.XTicks, Tick{percent(100 * share), label(left + share*(right-left))})
	}
	for _, s := range series {
		if len(s.Points) > 0 {
			c.Lines = append(c.Lines, draw(s, place))
		}
	}
	return c
}

// roundStep returns the least of 1, 2, 5, 10, 20 and so on that reaches highest in few enough steps.
func roundStep(highest int) int {
	for power := 1; ; power *= 10 {
		for _, digit := range []int{1, 2, 5} {
			if digit*power*yIntervals >= highest {
				return digit * power
			}
		}
	}
}

func draw(s Series, place func(Point) (x, y float64)) Line {
	var corners []string
	var x, y float64
	for _, p := range s.Points {
		x, y = place(p)
		corners = append(corners, fmt.Sprintf("%.2f %.2f", x, y))
	}
	path := "M" + strings.Join(corners, "L")
	start, _ := place(s.Points[0])
	return Line{s.Name, path, fmt.Sprintf("%sV100H%.2fZ", path, start), percent(x), percent(y)}
}

func percent(place float64) string { return fmt.Sprintf("%.2f%%", place) }
