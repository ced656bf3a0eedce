package bissca

import (
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

type testFolder struct {
	folder
	*testing.T
	messages strings.Builder
}

func newTestFolder(t *testing.T) *testFolder {
	f := &testFolder{T: t}
	f.folder = folder{dir: t.TempDir(), log: slog.New(slog.NewTextHandler(&f.messages, nil))}
	return f
}

func (f *testFolder) put(name string, content []byte) {
	must(0, os.WriteFile(filepath.Join(f.dir, name), content, 0o600))
}

func (f *testFolder) want(receivers, faults int) []PublicKey {
	f.Helper()
	keys, errs, err := f.scan()
	if err != nil || len(keys) != receivers || len(errs) != faults {
		f.Fatalf("got %d receivers, %v and %v, want %d and %d faults", len(keys), errs, err, receivers, faults)
	}
	return keys
}

func TestFolderNamesABadFileOnceAndTakesTheOthers(t *testing.T) {
	f, keys := newTestFolder(t), testKeys(3)
	f.put("a.pem", keys[0].Public.PEM())
	f.put("copy of a.der", keys[0].Public.der)
	f.put("b.key", must(keys[1].PEM()))
	f.put("notes.txt", []byte("ring the studio"))
	for _, leftover := range []string{".c.pem.swp", "c.pem~", "c.pem.BAK"} {
		f.put(leftover, keys[2].Public.PEM())
	}
	must(0, os.Mkdir(filepath.Join(f.dir, "old"), 0o700))
	f.want(2, 1)
	f.want(2, 1)
	if log := f.messages.String(); strings.Count(log, "notes.txt") != 1 || strings.Count(log, "private key") != 1 {
		t.Errorf("the log is %s", log)
	}
}

func TestFolderForgivesAFileThatIsBeingSaved(t *testing.T) {
	f, key := newTestFolder(t), testKeys(1)[0].Public
	f.put("a.pem", key.PEM())
	f.want(1, 0)
	f.put("a.pem", nil)
	f.want(1, 1)
	f.put("a.pem", key.PEM())
	f.want(1, 0)

	must(0, os.Rename(f.dir, f.dir+".away"))
	if _, _, err := f.scan(); err == nil {
		t.Error("read a folder that is not there")
	}
	must(0, os.Mkdir(f.dir, 0o700))
	f.want(1, 0)
	f.want(0, 0)
}

func TestFullFolderKeepsThoseWhoPlay(t *testing.T) {
	f, keys := newTestFolder(t), testKeys(MaxReceivers+1)
	for i, key := range keys[1:] {
		f.put(fmt.Sprintf("z%d.pem", i), key.Public.PEM())
	}
	s := newSchedule(Session{}, 0, f.want(MaxReceivers, 0))
	if last := emmsIn(s.tables[len(s.tables)-1])[0]; last.Table != 0x8F || last.LastTable != 0x8F {
		t.Errorf("the last table is %#x of %#x", last.Table, last.LastTable)
	}
	f.put("a.pem", keys[0].Public.PEM())
	if hasStranger(f.want(MaxReceivers, 1), s.receivers) || !strings.Contains(f.messages.String(), "a.pem limit=225") {
		t.Error("the newcomer took a place, or was not named")
	}
	must(0, os.Remove(filepath.Join(f.dir, "z0.pem")))
	f.want(MaxReceivers, 1)
	if !hasStranger(f.want(MaxReceivers, 0), s.receivers) {
		t.Error("the newcomer did not get the free place")
	}
}
