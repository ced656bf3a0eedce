//go:build unix

// Cards measures a large head-end through the real commands: loading it, shutting
// cards out, starting a scrambler on it, and turning its carousel.
//
//	go run ./bench/cards -cards 1000000
package main

import (
	"bufio"
	"context"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"

	"github.com/keyladder/keyladder/internal/ca/client"
	"github.com/keyladder/keyladder/internal/cli"
	"github.com/keyladder/keyladder/internal/format/keyfile"
	"github.com/keyladder/keyladder/internal/message/human"
	"github.com/keyladder/keyladder/internal/operator/parallel"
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
	flag.IntVar(&b.bitrate, "emm-bitrate", 1_000_000, "the carousel's bit/s")
	flag.StringVar(&b.bin, "bin", "", "a folder with the three commands (default: build them)")
	flag.StringVar(&b.headend, "headend", "", "the postgres:// URL of an empty database (default: SQLite)")
	kind := flag.String("kind", "x25519", "the kind of chips: x25519 or hybrid")
	rekey := flag.Bool("rekey", true, "also time casctl headend rekey")
	flag.Parse()
	if b.kind, err = klad.ParseChipKind(*kind); err != nil {
		return err
	}
	if b.cards < 200 || b.bitrate < 1000 {
		return errors.New("give at least 200 cards and 1000 bit/s")
	}
	if b.dir, err = os.MkdirTemp("", "keyladder-cards"); err != nil {
		return err
	}
	defer os.RemoveAll(b.dir)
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
	ctx, stop := cli.SignalContext()
	defer stop()

	fmt.Printf("%s %s cards, %d cores\n\n| step | seconds | MiB |\n| --- | ---: | ---: |\n", human.Count(uint64(b.cards)), b.kind, runtime.NumCPU())
	steps := []func(context.Context) error{b.makeChips, b.load, b.shutOut, b.scramble}
	// A child's peak memory is never reported as less than its parent's, so what this process does itself comes late.
	steps = append(steps, b.turnCarousel, b.revoke)
	if *rekey {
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

// makeChips plays the factory.
func (b *bench) makeChips(ctx context.Context) error {
	viewer, err := client.NewDecoder(b.path("decoder"), b.kind)
	if err != nil {
		return err
	}
	b.viewer = viewer.ID()
	return writeFile(b.path("chips.pub"), func(out *bufio.Writer) error {
		for left := b.cards - 1; left > 0 && ctx.Err() == nil; {
			keys, err := parallel.Map(make([]struct{}, min(left, 1024)), func(struct{}) (klad.ChipKey, error) {
				chip, err := klad.NewChip(b.kind, klad.NewSecret())
				if err != nil {
					return klad.ChipKey{}, err
				}
				return chip.Key(), nil
			})
			if err != nil {
				return err
			}
			for _, key := range keys {
				b.chips = append(b.chips, key.ID())
				_, _ = out.Write(keyfile.Encode(keyfile.ChipPublicKey, key.Bytes())) // Flush reports it
			}
			left -= len(keys)
		}
		return ctx.Err()
	})
}

func (b *bench) load(ctx context.Context) error {
	if err := b.writeList("all.csv", append(slices.Clip(b.chips), b.viewer)); err != nil {
		return err
	}
	for _, step := range []struct {
		name string // none: not worth a row
		args []string
	}{
		{"", b.atAuthority("authority", "init")},
		{"`authority certify`", b.atAuthority("authority", "certify", b.path("chips.pub"), b.path("decoder"))},
		{"`authority publish`", b.atAuthority("authority", "publish", "-o", b.path("bundle"))},
		{"", b.atHeadend("headend", "init", "--trust", b.path("authority/authority.pub"))},
		{"import: `headend import`", b.atHeadend("headend", "import", b.path("bundle"))},
		{"pairing: `card issue --all`", b.atHeadend("card", "issue", "--all")},
		{"", b.atHeadend("card", "issue", b.viewer.String(), "--decoder", b.path("decoder"))},
		{"", b.atHeadend("package", "add", "all")},
		{"`entitle --csv`, every card", b.atHeadend("entitle", "--csv", b.path("all.csv"))},
	} {
		if err := b.timed(ctx, step.name, step.args); err != nil {
			return err
		}
	}
	return nil
}

// takePercent writes a list of a random 1% of the cards, none of which was taken before.
func (b *bench) takePercent(name string) error {
	rand.Shuffle(len(b.chips), func(i, j int) { b.chips[i], b.chips[j] = b.chips[j], b.chips[i] })
	taken := b.chips[:b.cards/100]
	b.chips = b.chips[len(taken):]
	return b.writeList(name, taken)
}

func (b *bench) shutOut(ctx context.Context) error {
	if err := b.takePercent("unpaid.csv"); err != nil {
		return err
	}
	return b.timed(ctx, "shutting out 1%: `unentitle --csv`", b.atHeadend("unentitle", "--csv", b.path("unpaid.csv")))
}

func (b *bench) revoke(ctx context.Context) error {
	if err := b.takePercent("stolen.csv"); err != nil {
		return err
	}
	return b.timed(ctx, "revoking another 1%: `revoke --csv`, `publish` and `import`",
		b.atAuthority("authority", "revoke", "--csv", b.path("stolen.csv")),
		b.atAuthority("authority", "publish", "-o", b.path("bundle")),
		b.atHeadend("headend", "import", b.path("bundle")))
}

func (b *bench) writeList(name string, chips []klad.ChipID) error {
	return writeFile(b.path(name), func(out *bufio.Writer) error {
		fmt.Fprintln(out, "chip,package")
		for _, chip := range chips {
			fmt.Fprintf(out, "%s,all\n", chip)
		}
		return nil
	})
}

func writeFile(path string, fill func(*bufio.Writer) error) error {
	file, err := os.Create(path)
	if err != nil {
		return err
	}
	out := bufio.NewWriter(file)
	return errors.Join(fill(out), out.Flush(), file.Close())
}
