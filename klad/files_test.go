package klad_test

import (
	"bytes"
	"io"
	"os"
	"strings"
	"testing"

	"github.com/keyladder/keyladder/internal/format/keyfile"
	"github.com/keyladder/keyladder/klad"
)

// The samples are written by the reference implementation.
func TestChipFilesAreWrittenAsTheyWereRead(t *testing.T) {
	read := func(name string) string {
		return strings.ReplaceAll(string(must(os.ReadFile("../samples/vectors/decoder/"+name))), "\r\n", "\n")
	}
	kind, secret, err := klad.ReadChipSecret(strings.NewReader("\ufeff" + strings.ReplaceAll(read("chip.key"), "\n", "\r\n")))
	if err != nil {
		t.Fatal(err)
	}
	var private, public strings.Builder
	must(0, klad.WriteChipSecret(&private, kind, secret))
	must(0, klad.WriteChipKey(&public, must(klad.NewChip(kind, secret)).Key()))
	if private.String() != read("chip.key") || public.String() != read("chip.pub") {
		t.Error("the files differ")
	}
}

func TestChipFilesThatAreRefused(t *testing.T) {
	block := func(data ...byte) []byte { return keyfile.Encode("chip secret key", data) }
	good := block(append([]byte{1}, make([]byte, 32)...)...)
	for name, text := range map[string][]byte{
		"empty": nil, "short": block(1, 2), "unknown kind": block(make([]byte, 33)...), "two": bytes.Repeat(good, 2), "cut": good[:60],
	} {
		if _, _, err := klad.ReadChipSecret(bytes.NewReader(text)); err == nil {
			t.Errorf("took a file that is %s", name)
		}
	}
	if _, err := klad.ReadChipKey(bytes.NewReader(good)); err == nil {
		t.Error("took chip.key for chip.pub")
	}
	if klad.WriteChipSecret(io.Discard, 0, klad.Secret{}) == nil || klad.WriteChipKey(io.Discard, klad.ChipKey{}) == nil {
		t.Error("wrote a file that cannot be read")
	}
}
