//go:build unix

package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"

	"github.com/keyladder/keyladder/internal/ca/client"
	"github.com/keyladder/keyladder/internal/format/keyfile"
	"github.com/keyladder/keyladder/internal/operator/parallel"
	"github.com/keyladder/keyladder/klad"
)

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
