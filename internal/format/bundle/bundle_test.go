package bundle

import (
	"bytes"
	"errors"
	"io"
	"reflect"
	"slices"
	"testing"

	"github.com/keyladder/keyladder/klad"
)

func write(t testing.TB, header Header, entries []Entry) []byte {
	var out bytes.Buffer
	w := NewWriter(&out, header)
	for _, entry := range entries {
		w.Add(entry)
	}
	if err := w.Finish(); err != nil {
		t.Fatal(err)
	}
	return out.Bytes()
}

func read(data []byte) (Header, []Entry, error) {
	r, err := NewReader(bytes.NewReader(data))
	if err != nil {
		return Header{}, nil, err
	}
	var entries []Entry
	for {
		entry, err := r.Next()
		if errors.Is(err, io.EOF) {
			return r.Header, entries, nil
		} else if err != nil {
			return Header{}, nil, err
		}
		entries = append(entries, entry)
	}
}

var (
	header  = Header{Authority: klad.AuthorityKey{7}, Certificates: 2, Revocations: []byte("list")}
	entries = []Entry{{klad.ChipID{1}, []byte("one")}, {klad.ChipID{2}, []byte("two")}}
)

func TestOnlyAWholeBundleIsRead(t *testing.T) {
	whole := write(t, header, entries)
	if gotHeader, got, err := read(whole); err != nil || !reflect.DeepEqual(gotHeader, header) || !reflect.DeepEqual(got, entries) {
		t.Fatalf("got %v, %v, %v", gotHeader, got, err)
	}
	bad := [][]byte{append(slices.Clone(whole), 0), write(t, header, []Entry{entries[0], entries[0]})}
	for i := range whole {
		flipped := slices.Clone(whole)
		flipped[i] ^= 1
		bad = append(bad, whole[:i], flipped)
	}
	for _, data := range bad {
		if _, _, err := read(data); err == nil {
			t.Errorf("took %q", data)
		}
	}
}

func FuzzReader(f *testing.F) {
	f.Add(write(f, header, entries))
	f.Add(write(f, Header{}, nil))
	f.Fuzz(func(t *testing.T, data []byte) {
		if header, entries, err := read(data); err == nil && !bytes.Equal(write(t, header, entries), data) {
			t.Error("what was read is written differently")
		}
	})
}
