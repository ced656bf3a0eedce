//go:build unix

package main

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"time"

	"github.com/keyladder/keyladder/bench/internal/usage"
	"github.com/keyladder/keyladder/internal/operator"
)

// An export is a billing system's file: a row for each of the first cards of an order.
type export struct {
	name   string
	rows   int
	months int // from now to the earliest end
	want   operator.Counts
}

func (b *bench) measureSyncs(ctx context.Context) error {
	all, few := len(b.chips), len(b.chips)/100
	order := rand.Perm(all)
	fmt.Println("| `casctl sync` | seconds | peak MiB |\n| --- | ---: | ---: |")
	for _, e := range []export{
		{"every row is new", all, 1, operator.Counts{Added: all}},
		{"1% are gone", all - few, 1, operator.Counts{Removed: few, Unchanged: all - few}},
		{"those are back, and every end is a month later", all, 2, operator.Counts{Added: few, Changed: all - few}},
	} {
		if err := b.sync(ctx, e, order); err != nil {
			return fmt.Errorf("sync where %s: %w", e.name, err)
		}
	}
	fmt.Println()
	return nil
}

func (b *bench) sync(ctx context.Context, e export, order []int) error {
	path := filepath.Join(b.dir, "export.csv")
	if err := b.writeExport(path, order[:e.rows], e.months); err != nil {
		return err
	}
	defer os.Remove(path)
	cmd := b.command(ctx, "sync", "--csv", path, "--json", "--quiet")
	cmd.Stderr = os.Stderr
	began := time.Now()
	out, err := cmd.Output()
	took := time.Since(began)
	if err != nil {
		return err
	}
	var got operator.Counts
	if err := json.Unmarshal(out, &got); err != nil {
		return err
	}
	if got != e.want {
		return fmt.Errorf("got %+v, want %+v; a head-end serves for one run of this step", got, e.want)
	}
	fmt.Printf("| %s | %.1f | %d |\n", e.name, took.Seconds(), usage.PeakMiB(cmd.ProcessState))
	return nil
}

// writeExport spreads the ends over four weeks.
func (b *bench) writeExport(path string, cards []int, months int) error {
	file, err := os.Create(path)
	if err != nil {
		return err
	}
	out := bufio.NewWriter(file)
	fmt.Fprintln(out, "customer,chip,package,from,until")
	for _, card := range cards {
		from := b.began.AddDate(0, -1, card%28)
		fmt.Fprintf(out, "%s,%s,basic,%s,%s\n", customer(card), b.chips[card], from.Format(time.DateOnly), from.AddDate(0, 1+months, 0).Format(time.DateOnly))
	}
	return errors.Join(out.Flush(), file.Close())
}
