//go:build unix

// Cards measures a large head-end: what the real commands cost, and then what its
// viewers wait for, in simulated stream time on the real feed and client.
//
//	go run ./bench/cards -cards 20000
//	go run ./bench/cards -cards 1000000 -commands=false -rekey=false
package main

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"runtime"
	"syscall"

	"github.com/keyladder/keyladder/internal/ca/feed"
	"github.com/keyladder/keyladder/internal/message/human"
	"github.com/keyladder/keyladder/klad"
)

const module = "github.com/keyladder/keyladder"

type bench struct {
	cards, bitrate int
	kind           klad.ChipKind
	dir, bin       string
	headend        string
	chips          []klad.ChipID
	viewer         klad.ChipID // has a decoder folder, and is never shut out
}

func main() {
	if err := run(); err != nil {
		fmt.Fprintln(os.Stderr, "cards:", err)
		os.Exit(1)
	}
}

func run() (err error) {
	var b bench
	flag.IntVar(&b.cards, "cards", 100_000, "the number of cards")
	flag.IntVar(&b.bitrate, "emm-bitrate", 0, "the carousel's bit/s (default: one for each card, and at least 200,000)")
	packages := flag.Int("packages", 10, "the number of packages, for the waits")
	share := flag.Float64("share", 0.3, "the random share of the cards that hold each package, for the waits")
	simulate := flag.Bool("waits", true, "measure the waits")
	commands := flag.Bool("commands", true, "time the commands")
	flag.StringVar(&b.bin, "bin", "", "a folder with the three commands (default: build them)")
	flag.StringVar(&b.headend, "headend", "", "the postgres:// URL of an empty database (default: SQLite)")
	kind := flag.String("kind", "x25519", "the kind of chips: x25519 or hybrid")
	rekey := flag.Bool("rekey", true, "also measure a re-key")
	flag.Parse()
	if b.kind, err = klad.ParseChipKind(*kind); err != nil {
		return err
	}
	b.bitrate = cmp.Or(b.bitrate, max(b.cards, feed.DefaultEMMBitrate))
	if b.cards < 400 || b.bitrate < 1000 || *packages < 1 || *packages > 50 {
		return errors.New("give at least 400 cards and 1000 bit/s, and from 1 to 50 packages")
	}
	if b.dir, err = os.MkdirTemp("", "keyladder-cards"); err != nil {
		return err
	}
	defer os.RemoveAll(b.dir)
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	// The commands come first, since a child's peak memory is never reported as less than its parent's.
	if *commands {
		if err := b.timeCommands(ctx, *rekey); err != nil {
			return err
		}
		fmt.Println()
	}
	if !*simulate {
		return nil
	}
	size := shape{cards: b.cards, packages: *packages, bitrate: b.bitrate, share: *share}
	fmt.Printf("%s cards, %d packages that %.0f%% hold, %s\n\n", human.Count(uint64(b.cards)), *packages, 100**share, human.Bitrate(float64(b.bitrate)))
	w, err := measureWaits(ctx, b.path("waits"), size, *rekey)
	if err == nil {
		w.print(os.Stdout, size)
	}
	return err
}

func (b *bench) timeCommands(ctx context.Context, rekey bool) (err error) {
	if b.headend == "" {
		b.headend = b.path("headend")
	}
	if b.bin == "" {
		b.bin = b.dir
		if out, err := exec.Command("go", "build", "-o", b.bin, module+"/cmd/...").CombinedOutput(); err != nil {
			return fmt.Errorf("%w: %s", err, out)
		}
	}
	if b.bin, err = filepath.Abs(b.bin); err != nil {
		return err
	}
	fmt.Printf("%s %s cards, %d cores\n\n| step | seconds | MiB |\n| --- | ---: | ---: |\n", human.Count(uint64(b.cards)), b.kind, runtime.NumCPU())
	steps := []func(context.Context) error{b.makeChips, b.load, b.shutOut, b.scramble, b.revoke}
	if rekey {
		steps = append(steps, func(ctx context.Context) error {
			return b.timed(ctx, "`headend rekey`", b.atHeadend("headend", "rekey"))
		})
	}
	for _, step := range steps {
		if err := step(ctx); err != nil {
			return err
		}
	}
	return nil
}

func (b *bench) path(name string) string { return filepath.Join(b.dir, name) }

func (b *bench) atHeadend(args ...string) []string {
	return append(args, "--headend", b.headend, "--key-file", b.path("headend.key"))
}

func (b *bench) atAuthority(args ...string) []string {
	return append(args, "--authority", b.path("authority"))
}
