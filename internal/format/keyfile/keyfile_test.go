package keyfile

import (
	"bytes"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"
)

var (
	data = bytes.Repeat([]byte("secret "), 20)
	text = string(Encode(ChipPublicKey, data))
)

func readText(t *testing.T, content string) ([]byte, error) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return Read(path, ChipPublicKey)
}

func TestReadsFilesAsTheyAreSaved(t *testing.T) {
	little, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(text)
	big, _ := unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM).NewEncoder().String(text)
	for name, content := range map[string]string{
		"as written":    text,
		"BOM and CRLF":  "\ufeff" + strings.ReplaceAll(text, "\n", "\r\n"),
		"CR":            strings.ReplaceAll(text, "\n", "\r"),
		"UTF-16":        little,
		"bare UTF-16BE": big,
		"one line":      strings.ReplaceAll(text, "\n", " "),
		"indented":      strings.ReplaceAll(text, "\n", "\u00a0\n\n\t"),
		"in a mail":     "Here is the set-top box's key:\n\n" + text + "\n-- \nsignature",
		"lower case":    strings.ReplaceAll(text, "KEYLADDER CHIP", "Keyladder chip"),
	} {
		if got, err := readText(t, content); err != nil || !bytes.Equal(got, data) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestNamesWhatIsWrongAndQuotesNothing(t *testing.T) {
	for _, c := range []struct{ content, want string }{
		{"", "not a Keyladder chip public key file"},
		{strings.Repeat("\x47\x1f\xff", 1000), "not a Keyladder chip public key file"},
		{"\n\n" + strings.Replace(text, "c2Vj", "c2Vk", 1), "line 3: the chip public key is damaged"},
		{text[:100], "cut short"},
		{text[:strings.Index(text, "-----END")], "cut short"},
		{strings.ReplaceAll(text, " V1", " V2"), "newer format"},
		{string(Encode("chip secret key", data)), "another kind"},
		{text + text, "more than one"},
	} {
		_, err := readText(t, c.content)
		if err == nil || !strings.Contains(err.Error(), c.want) || strings.Contains(err.Error(), text[50:60]) {
			t.Errorf("got %v, want %q", err, c.want)
		}
	}
}

func TestOnlyOneCreatorWins(t *testing.T) {
	path := filepath.Join(t.TempDir(), "key")
	var winners, winner atomic.Int32
	var writers sync.WaitGroup
	for i := range int32(8) {
		writers.Go(func() {
			if err := Create(path, []byte{byte(i)}, Secret); err == nil {
				winners.Add(1)
				winner.Store(i)
			} else if !errors.Is(err, fs.ErrExist) {
				t.Error(err)
			}
		})
	}
	writers.Wait()
	if got, _ := os.ReadFile(path); winners.Load() != 1 || !bytes.Equal(got, []byte{byte(winner.Load())}) {
		t.Errorf("%d winners, and the file holds %v", winners.Load(), got)
	}
	if info, _ := os.Stat(path); runtime.GOOS != "windows" && info.Mode() != Secret {
		t.Errorf("mode %v", info.Mode())
	}
}

func TestReplaceClearsUpAfterKilledWriters(t *testing.T) {
	dir := t.TempDir()
	path, stale, busy := filepath.Join(dir, "key"), filepath.Join(dir, ".key.tmp1"), filepath.Join(dir, ".key.tmp2")
	yesterday := time.Now().Add(-24 * time.Hour)
	err := errors.Join(os.WriteFile(stale, nil, Secret), os.WriteFile(busy, nil, Secret), os.Chtimes(stale, yesterday, yesterday),
		Replace(path, []byte("old"), Public), Replace(path, []byte("new"), Public))
	if err != nil {
		t.Fatal(err)
	}
	entries, _ := os.ReadDir(dir)
	if got, _ := os.ReadFile(path); string(got) != "new" || len(entries) != 2 || entries[0].Name() != ".key.tmp2" {
		t.Errorf("the file holds %q, and the folder %v", got, entries)
	}
}

func FuzzBlocks(f *testing.F) {
	f.Add([]byte(text))
	f.Add([]byte(text + "between" + text[:90]))
	f.Fuzz(func(t *testing.T, content []byte) {
		answered := false
		for got, err := range Blocks(bytes.NewReader(content), ChipPublicKey) {
			answered = (got == nil) != (err == nil)
		}
		if !answered {
			t.Error("want either a block or an error")
		}
		for got, err := range Blocks(bytes.NewReader(Encode("card", content)), "card") {
			if err != nil || !bytes.Equal(got, content) {
				t.Errorf("what was written does not read back: %v", err)
			}
		}
	})
}
