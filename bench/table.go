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

const scrambling, descrambling = "scramble", "descramble"

var directions = []string{scrambling, descrambling}

// row is a measurement and its peer's, in Gbit/s for each run. It has no runs if it cannot be made here.
type row struct {
	what, direction, peerName string
	ours, peer                []float64
	target                    float64 // the least ratio that we aim for, or 0
	note                      string
}

type table []row

func (t *table) cannotRun(what string) {
	*t = append(*t, row{what: what, note: "this machine cannot run it"})
}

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

// middleRun returns the speeds of the run whose ratio is the median, or the lower of two such.
func (r row) middleRun() (ours, peer float64) {
	ratios := r.ratios()
	i := slices.Index(ratios, slices.Sorted(slices.Values(ratios))[(len(ratios)-1)/2])
	return r.ours[i], r.peer[i]
}

func (r row) ratio() float64 {
	ours, peer := r.middleRun()
	return ours / peer
}

func (r row) String() string {
	if len(r.ours) == 0 {
		return fmt.Sprintf("%s\t\t\t\t\t\t\t\t%s", r.what, r.note)
	}
	ratio, target := r.ratio(), ""
	switch {
	case ratio < r.target:
		target = fmt.Sprint(r.target, " MISSED")
	case r.target > 0:
		target = fmt.Sprint(r.target, " met")
	}
	ours, peer := r.middleRun()
	spread := (slices.Max(r.ratios()) - slices.Min(r.ratios())) / ratio
	return fmt.Sprintf("%s\t%s\t%.3f\t%s\t%.3f\t%.2f\t%.0f%%\t%s\t%s", r.what, r.direction, ours, r.peerName, peer, ratio, 100*spread, target, r.note)
}

func (t table) write(out io.Writer) error {
	text := "what\tdirection\tGbit/s\tpeer\tGbit/s\tratio\tspread\ttarget\tnote\n"
	for _, r := range t {
		text += r.String() + "\n"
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
