package main

import (
	"encoding/json"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/keyladder/keyladder/internal/operator"
	"github.com/keyladder/keyladder/internal/testkit/pgtest"
	"github.com/keyladder/keyladder/internal/testkit/testenv"
)

// takeFirstRelease copies a folder that the first release stored.
func (o *operation) takeFirstRelease(from, to string) {
	to = filepath.Join(o.dir, to)
	if err := os.RemoveAll(to); err != nil {
		o.Fatal(err)
	}
	if err := os.CopyFS(to, os.DirFS(filepath.Join(testenv.Root(o.T), "e2e", "promise", "testdata", from))); err != nil {
		o.Fatal(err)
	}
}

func decoded[T any](o *operation, line string) (value T) {
	o.Helper()
	if err := json.Unmarshal([]byte(o.run(line)), &value); err != nil {
		o.Fatal(err)
	}
	return value
}

func TestFirstReleaseUpgradesOnSQLite(t *testing.T) {
	o := newOperation(t)
	o.takeFirstRelease("v1/headend", "old")
	o.checkUpgrade(" --headend old", 3)
}

func TestFirstReleaseUpgradesOnPostgreSQL(t *testing.T) {
	o := newOperation(t)
	o.takeFirstRelease("v1-postgres", "old")
	dump, err := os.ReadFile(filepath.Join(o.dir, "old", "headend.sql"))
	if err != nil {
		t.Fatal(err)
	}
	o.checkUpgrade(" --key-file old/headend.key --headend "+pgtest.New(t).Restore(t, dump), 2)
}

func (o *operation) checkUpgrade(old string, subscribers int) {
	var programs sync.WaitGroup
	for range 3 {
		programs.Go(func() {
			if messages, err := o.command("casctl expire" + old).CombinedOutput(); err != nil {
				o.Errorf("%v: %s", err, messages)
			}
		})
	}
	programs.Wait()
	if log := decoded[[]operator.Entry](o, "casctl log --json"+old); len(log) != 1 || log[0].Action != "upgrade" {
		o.Errorf("the log has %+v", log)
	}
	cards := decoded[[]listedCard](o, "casctl card list --json"+old)
	cards = slices.DeleteFunc(cards, func(c listedCard) bool { return len(c.Packages) == 0 })
	if report := decoded[operator.Report](o, "casctl report --json"+old); report.Cards != subscribers || len(cards) != subscribers {
		o.Fatalf("the report is %+v, and the cards are %+v", report, cards)
	}
	o.run("casctl card suspend " + cards[0].Chip + old)
	if report := decoded[operator.Report](o, "casctl report --json"+old); report.Cards != subscribers-1 {
		o.Errorf("after a suspension: %+v", report)
	}
	o.run("casctl card resume " + cards[0].Chip + old)
	if now := decoded[[]listedCard](o, "casctl card list --json "+cards[0].Chip+old); !slices.Equal(now[0].Packages, cards[0].Packages) {
		o.Errorf("%+v has become %+v", cards[0], now[0])
	}
	o.run("casctl log --verify" + old)
	if messages, _ := o.command("casctl report --at 2020-01-01" + old).CombinedOutput(); !strings.Contains(string(messages), "only since its upgrade") {
		o.Errorf("a report from before the upgrade: %s", messages)
	}
}
