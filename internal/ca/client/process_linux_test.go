package client

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/keyladder/keyladder/internal/ca/chipsocket"
	"github.com/keyladder/keyladder/klad"
)

// The tests in this file run the test binary again, as a decoder in one of these roles.
var roles = map[string]func(dir string) error{
	"learn for ever": func(dir string) error {
		c := must(Open(dir, Options{}))
		h := newHeadend(1, c.chip.Key(), 1)
		c.Close() // leaves the saving to this loop
		for epoch := uint32(1); ; epoch++ {
			h.teach(c, epoch)
			c.save()
			fmt.Println(epoch)
		}
	},
	"learn on a full disk": func(dir string) error {
		signal.Ignore(syscall.SIGXFSZ)
		must(0, syscall.Setrlimit(syscall.RLIMIT_FSIZE, &syscall.Rlimit{Cur: 100, Max: 100}))
		c := must(Open(dir, Options{Log: slog.New(slog.NewTextHandler(os.Stdout, nil))}))
		defer c.Close()
		h := newHeadend(1, c.chip.Key(), 1)
		h.teach(c, 2)
		if InstallCard(dir, newHeadend(1, c.chip.Key(), 2).card) == nil {
			return errors.New("a card fitted the disk")
		}
		return h.play(c, 2)
	},
	"play as another user": func(dir string) error {
		must(0, errors.Join(syscall.Setgroups(nil), syscall.Setgid(otherUser), syscall.Setuid(otherUser)))
		if _, err := Open(dir, Options{}); !errors.Is(err, fs.ErrPermission) {
			return errors.Join(errors.New("chip.key was not out of reach"), err)
		}
		c := must(Open(dir, Options{ChipSocket: filepath.Join(dir, "socket")}))
		defer c.Close()
		h := newHeadend(1, c.chip.Key(), 1)
		h.teach(c, 1)
		return h.play(c, 1)
	},
}

const otherUser = 65534

func TestMain(m *testing.M) {
	if role := roles[os.Getenv("CACLIENT_ROLE")]; role != nil {
		must(0, role(os.Args[1]))
		syscall.Exit(0) // with no coverage file, which some roles could not write
	}
	m.Run()
}

func inRole(t *testing.T, role, dir string) *exec.Cmd {
	if _, err := exec.Command(must(os.Executable()), "-test.list=^$").Output(); err != nil {
		t.Skip("the test binary cannot start itself, as under an emulator:", err)
	}
	cmd := exec.CommandContext(t.Context(), must(os.Executable()), dir)
	cmd.Env = append(os.Environ(), "CACLIENT_ROLE="+role)
	return cmd
}

func TestKilledWhileSaving(t *testing.T) {
	for round := range 6 {
		dir, h := newFolder(t)
		cmd := inRole(t, "learn for ever", dir)
		lines := bufio.NewScanner(must(cmd.StdoutPipe()))
		check(t, cmd.Start())
		lines.Scan()
		time.Sleep(time.Duration(round) * 700 * time.Microsecond) // varies the moment
		check(t, cmd.Process.Kill())
		saved := uint32(1)
		for lines.Scan() {
			saved++
		}
		_ = cmd.Wait()
		check(t, h.play(open(t, dir, Options{}), saved))
	}
}

func TestFullDisk(t *testing.T) {
	dir, h := newFolder(t)
	c := open(t, dir, Options{})
	h.teach(c, 1)
	check(t, c.Close())
	out, err := inRole(t, "learn on a full disk", dir).CombinedOutput()
	if err != nil || !strings.Contains(string(out), "cannot keep") {
		t.Fatalf("%v: %s", err, out)
	}
	check(t, h.play(open(t, dir, Options{}), 1))
	if entries := must(os.ReadDir(filepath.Join(dir, cardsFolder))); len(entries) != 2 {
		t.Errorf("the folder holds %v", entries)
	}
}

func TestAnotherUserPlaysThroughTheSocket(t *testing.T) {
	if os.Geteuid() != 0 {
		t.Skip("only root can become another user")
	}
	dir := must(os.MkdirTemp("", "chip")) // nobody else can enter t.TempDir
	defer os.RemoveAll(dir)
	check(t, InstallCard(dir, newHeadend(1, must(NewDecoder(dir, klad.X25519)), 1).card), os.Chmod(dir, 0o755),
		os.Chown(filepath.Join(dir, cardsFolder), otherUser, otherUser), os.Chown(cardPath(dir, cardSuffix), otherUser, otherUser))

	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	go chipsocket.Serve(ctx, must(chipsocket.Listen(filepath.Join(dir, "socket"), 0o666)), must(OpenChip(dir)), slog.New(slog.DiscardHandler))
	if out, err := inRole(t, "play as another user", dir).CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	must(os.Stat(cardPath(dir, learnedSuffix)))
}
