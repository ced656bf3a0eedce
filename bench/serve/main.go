//go:build unix

// Serve measures casctl sync on a large head-end, and then its API and console through
// a real casctl serve on loopback. The load shares the machine with the server.
//
//	go run ./bench/serve -cards 1000000
package main

import (
	"bufio"
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"time"

	"github.com/keyladder/keyladder/bench/internal/stock"
	"github.com/keyladder/keyladder/internal/message/human"
	"github.com/keyladder/keyladder/internal/operator"
	"github.com/keyladder/keyladder/internal/operator/server/token"
	"github.com/keyladder/keyladder/internal/operator/store"
	"github.com/keyladder/keyladder/klad"
)

type bench struct {
	cards, clients        int
	each                  time.Duration
	dir, location, casctl string

	began   time.Time
	headend *operator.Headend
	chips   []klad.ChipID
	url     string
	token   string
	sold    string // a package that no card holds at first
}

func main() {
	if err := run(); err != nil {
		fmt.Fprintln(os.Stderr, "serve:", err)
		os.Exit(1)
	}
}

func run() (err error) {
	b := bench{began: time.Now()}
	flag.IntVar(&b.cards, "cards", 100_000, "the number of cards")
	flag.IntVar(&b.clients, "clients", 32, "the number of requests at a time")
	flag.DurationVar(&b.each, "time", 5*time.Second, "how long each load lasts")
	steps := flag.String("steps", "sync,requests", "what to measure, once the head-end has its cards; requests need an earlier sync")
	flag.StringVar(&b.dir, "keep", "", "a folder in which to keep the head-end for the next run")
	flag.StringVar(&b.location, "headend", "", "the postgres:// URL of an empty database (default: SQLite)")
	flag.StringVar(&b.casctl, "casctl", "", "the program (default: build it)")
	flag.Parse()
	if b.cards < 1000 || b.clients < 1 {
		return errors.New("give at least 1000 cards and 1 client")
	}
	if b.dir == "" {
		if b.dir, err = os.MkdirTemp("", "keyladder-serve"); err != nil {
			return err
		}
		defer os.RemoveAll(b.dir)
	}
	b.location = cmp.Or(b.location, b.dir)
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	if err := b.open(ctx); err != nil {
		return err
	}
	defer b.headend.Close()
	if err := b.build(ctx); err != nil {
		return err
	}
	fmt.Printf("%s cards, %d cores\n\n", human.Count(uint64(len(b.chips))), runtime.NumCPU())
	if strings.Contains(*steps, "sync") {
		err = b.measureSyncs(ctx)
	}
	if err == nil && strings.Contains(*steps, "requests") {
		err = b.measureServer(ctx)
	}
	return err
}

func (b *bench) measureServer(ctx context.Context) (err error) {
	b.sold = "sale " + rand.Text()
	if b.token, err = token.New(ctx, b.headend, b.sold, token.Billing); err != nil {
		return err
	}
	if err := b.headend.AddPackage(ctx, b.sold, []uint16{2}); err != nil {
		return err
	}
	server, err := b.start(ctx)
	if err != nil {
		return err
	}
	return errors.Join(b.measure(ctx), server.Process.Signal(os.Interrupt), server.Wait())
}

func (b *bench) keyFile() string { return filepath.Join(b.dir, "headend.key") }

func customer(card int) string { return fmt.Sprintf("C-%08d", card) }

func (b *bench) open(ctx context.Context) (err error) {
	options := store.Options{KeyFile: b.keyFile()}
	b.headend, err = operator.Init(ctx, b.location, options, klad.NewAuthority(klad.NewSecret()).Key(), operator.DefaultSystemID)
	if errors.Is(err, store.ErrTaken) {
		b.headend, err = operator.Open(ctx, b.location, options)
	}
	if err != nil {
		return err
	}
	b.chips = stock.Chips(b.cards)
	if _, err = b.headend.Card(ctx, b.chips[0]); errors.Is(err, operator.ErrUnknownChip) {
		if _, err = stock.Cards(ctx, b.headend, b.cards); err == nil {
			err = b.headend.AddPackage(ctx, "basic", []uint16{1})
		}
	}
	return err
}

func (b *bench) build(ctx context.Context) error {
	if b.casctl != "" {
		return nil
	}
	b.casctl = filepath.Join(b.dir, "casctl")
	if out, err := exec.CommandContext(ctx, "go", "build", "-o", b.casctl, "github.com/keyladder/keyladder/cmd/casctl").CombinedOutput(); err != nil {
		return fmt.Errorf("%w: %s", err, out)
	}
	return nil
}

func (b *bench) command(ctx context.Context, args ...string) *exec.Cmd {
	return exec.CommandContext(ctx, b.casctl, append(args, "--headend", b.location, "--key-file", b.keyFile())...)
}

var servedAt = regexp.MustCompile(`address=(\S+)\)`)

func (b *bench) start(ctx context.Context) (*exec.Cmd, error) {
	server := b.command(ctx, "serve", "--listen", "0", "--rate", "1000000")
	pipe, err := server.StderrPipe()
	if err == nil {
		err = server.Start()
	}
	if err != nil {
		return nil, err
	}
	messages := bufio.NewReader(pipe)
	first, _ := messages.ReadString('\n') // without it there is no address
	address := servedAt.FindStringSubmatch(first)
	if address == nil {
		return nil, fmt.Errorf("the server did not start: %s", first)
	}
	b.url = address[1]
	go io.Copy(os.Stderr, messages) //nolint:errcheck // it ends with the server
	return server, nil
}
