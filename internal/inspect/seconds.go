package inspect

import (
	"fmt"
	"math"
	"strconv"
	"time"
)

// Seconds is a stream time, which JSON shows in seconds.
type Seconds time.Duration

func (s Seconds) duration() time.Duration { return time.Duration(s) }

// MarshalJSON rounds to the millisecond.
func (s Seconds) MarshalJSON() ([]byte, error) {
	return strconv.AppendFloat(nil, math.Round(float64(s)/1e6)/1e3, 'f', -1, 64), nil
}

func (s Seconds) String() string {
	switch d := s.duration(); {
	case d == 0:
		return "0 s"
	case d < time.Second:
		return fmt.Sprintf("%d ms", d.Round(time.Millisecond).Milliseconds())
	case d < 10*time.Minute:
		return strconv.FormatFloat(math.Round(d.Seconds()*100)/100, 'f', -1, 64) + " s"
	default:
		whole := int64(d.Round(time.Second).Seconds())
		return fmt.Sprintf("%d:%02d:%02d", whole/3600, whole/60%60, whole%60)
	}
}

// A Spread sums up a number of times.
type Spread struct {
	Min  Seconds `json:"min"`
	Mean Seconds `json:"mean"`
	Max  Seconds `json:"max"`

	sum   time.Duration
	count int64
}

// with returns the spread that also holds d. A nil spread is empty.
func (s *Spread) with(d time.Duration) *Spread {
	if s == nil {
		s = &Spread{Min: Seconds(d)}
	}
	s.sum += d
	s.count++
	s.Min, s.Mean, s.Max = min(s.Min, Seconds(d)), Seconds(s.sum/time.Duration(s.count)), max(s.Max, Seconds(d))
	return s
}

func (s *Spread) String() string {
	switch {
	case s == nil:
		return "-"
	case s.Min.String() == s.Max.String():
		return s.Mean.String()
	}
	return fmt.Sprintf("%v (%v to %v)", s.Mean, s.Min, s.Max)
}
