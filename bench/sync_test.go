package main

import (
	"bufio"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/keyladder/keyladder/bench/internal/stock"
	"github.com/keyladder/keyladder/internal/operator"
	"github.com/keyladder/keyladder/internal/operator/store"
	"github.com/keyladder/keyladder/internal/testkit/testenv"
	"github.com/keyladder/keyladder/klad"
)

var (
	syncRows    = flag.Int("sync.rows", 1_000_000, "the rows of BenchmarkSync, and its cards")
	syncHeadend = flag.String("sync.headend", "", "the postgres:// URL of an empty database for BenchmarkSync (default: SQLite)")
)

const syncPackages = 10

// BenchmarkSync times casctl sync on an export in no order, in which each row has a
// card, an end and a customer of its own.
//
//	go test ./bench -run '^$' -bench Sync -benchtime 1x
func BenchmarkSync(b *testing.B) {
	dir := b.TempDir()
	location, export, options := *syncHeadend, filepath.Join(dir, "export.csv"), store.Options{KeyFile: filepath.Join(dir, "key")}
	if location == "" {
		location = filepath.Join(dir, "headend")
	}
	chips, err := stockHeadend(b, location, options)
	if err != nil {
		b.Fatal(err)
	}
	casctl, month := filepath.Join(testenv.Commands(b), "casctl"), time.Now().AddDate(0, 1, 0)
	for _, step := range []struct {
		name        string
		renewed, of int
	}{{"all new", 0, 1}, {"a day later", 1, 30}} {
		b.Run(step.name, func(b *testing.B) {
			if b.N > 1 {
				b.Fatal("a sync changes what the next would find; give -benchtime 1x")
			}
			if err := writeExport(export, chips, month, step.renewed, step.of); err != nil {
				b.Fatal(err)
			}
			b.ResetTimer()
			took, err := measure(exec.Command(casctl, "sync", "--csv", export, "--headend", location, "--key-file", options.KeyFile))
			if err != nil {
				b.Fatal(err)
			}
			b.ReportMetric(took.wall.Seconds(), "s")
			b.ReportMetric(took.user.Seconds(), "user-s")
			b.ReportMetric(float64(took.peakKiB)/1024, "MiB")
		})
	}
}

func stockHeadend(b *testing.B, location string, options store.Options) ([]klad.ChipID, error) {
	h, err := operator.Init(b.Context(), location, options, klad.NewAuthority(klad.NewSecret()).Key(), operator.DefaultSystemID)
	if err != nil {
		return nil, err
	}
	defer h.Close()
	for i := range syncPackages {
		if err := h.AddPackage(b.Context(), fmt.Sprint("package ", i), []uint16{uint16(i + 1)}); err != nil {
			return nil, err
		}
	}
	return stock.Cards(b.Context(), h, *syncRows)
}

// writeExport gives the same rows each time, except that some of every so many have been renewed.
func writeExport(path string, chips []klad.ChipID, first time.Time, renewed, of int) error {
	file, err := os.Create(path)
	if err != nil {
		return err
	}
	defer file.Close()
	out, random := bufio.NewWriter(file), rand.New(rand.NewPCG(1, 1))
	fmt.Fprintln(out, "customer,chip,package,until")
	for row, i := range random.Perm(len(chips)) {
		until := first.Add(time.Duration(random.IntN(30*24*3600)) * time.Second)
		if row%of < renewed {
			until = until.AddDate(0, 1, 0)
		}
		fmt.Fprintf(out, "C-%08d,%s,package %d,%s\n", row, chips[i], random.IntN(syncPackages), until.UTC().Format(time.RFC3339))
	}
	return out.Flush()
}
