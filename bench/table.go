package main

import (
	"context"
	"fmt"
	"io"
	"log"
	"os"
	"regexp"
	"runtime"
	"slices"
	"text/tabwriter"
)

// row is a measurement and its peer's, in Gbit/s for each run.
type row struct {
	what, direction, peerName string
	ours, peer                []float64
	target                    float64 // the least ratio that we aim for, or 0
	note                      string
}

type table []row

// probe makes one run and returns Gbit/s.
type probe func() (float64, error)

// compare runs us and the peer in turn, so that both meet the same load on the machine.
func (s *session) compare(ctx context.Context, r row, ours, peer probe) (*row, error) {
	log.Printf("%s, %s", r.what, r.direction)
	for range s.runs {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		theirs, err := peer()
		if err != nil {
			return nil, err
		}
		speed, err := ours()
		if err != nil {
			return nil, err
		}
		r.ours, r.peer = append(r.ours, speed), append(r.peer, theirs)
	}
	s.table = append(s.table, r)
	return &s.table[len(s.table)-1], nil
}

func (r row) ratios() (ratios []float64) {
	for i := range r.ours {
		ratios = append(ratios, r.ours[i]/r.peer[i])
	}
	return ratios
}

func median(values []float64) float64 {
	sorted := slices.Sorted(slices.Values(values))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}

func (t table) write(out io.Writer) error {
	text := "what\tdirection\tGbit/s\tpeer\tGbit/s\tratio\tspread\ttarget\tnote\n"
	for _, r := range t {
		ratios := r.ratios()
		ratio, target := median(ratios), ""
		switch {
		case ratio < r.target:
			target = fmt.Sprint(r.target, " MISSED")
		case r.target > 0:
			target = fmt.Sprint(r.target, " met")
		}
		text += fmt.Sprintf("%s\t%s\t%.2f\t%s\t%.2f\t%.2f\t%.0f%%\t%s\t%s\n", r.what, r.direction, median(r.ours),
			r.peerName, median(r.peer), ratio, 100*(slices.Max(ratios)-slices.Min(ratios))/ratio, target, r.note)
	}
	w := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	if _, err := io.WriteString(w, text); err != nil {
		return err
	}
	return w.Flush()
}

// procField reads a field of a file under /proc. It is empty on systems that have none.
func procField(path, name string) string {
	text, _ := os.ReadFile(path)
	if match := regexp.MustCompile(`(?m)^` + name + `\s*:\s*(.*)$`).FindSubmatch(text); match != nil {
		return string(match[1])
	}
	return ""
}

func machine() string {
	const info = "/proc/cpuinfo"
	text := fmt.Sprintf("%d cores, %s/%s, %s", runtime.NumCPU(), runtime.GOOS, runtime.GOARCH, runtime.Version())
	if name := procField(info, "model name"); name != "" {
		return fmt.Sprintf("%s (family %s, model %s), %s", name, procField(info, "cpu family"), procField(info, "model"), text)
	}
	return text
}
