package psi

import (
	"bytes"
	"encoding/binary"
	"slices"

	"github.com/keyladder/keyladder/internal/format/dvbtext"
	"github.com/keyladder/keyladder/internal/format/length"
	"github.com/keyladder/keyladder/ts"
)

const (
	tableSDT   = 0x42
	tagService = 0x48
)

// Name returns the name of a service, and whether an SDT has listed it.
func (t *Tables) Name(id uint16) (name string, listed bool) {
	name, listed = t.names[id]
	return name, listed
}

func (t *Tables) takeSDT(s ts.Section) (changed bool) {
	if len(s) < 15 || s.TableID() != tableSDT || !s.Current() {
		return false
	}
	number, last := s.Number()
	if number == last {
		t.heard.namesLag = false
	}
	if bytes.Equal(t.sdt[number], s) || s.Check() != nil {
		return false
	}
	t.sdt[number] = slices.Clone(s)
	if t.names == nil {
		t.names = map[uint16]string{}
	}
	for entry := s.Body()[3:]; len(entry) >= 5; {
		end := min(5+length.Of(entry[3:]), len(entry))
		id, name := binary.BigEndian.Uint16(entry), serviceName(entry[5:end])
		if known, ok := t.names[id]; !ok || known != name {
			t.names[id], changed = name, true
		}
		entry = entry[end:]
	}
	return changed
}

func serviceName(loop ts.Descriptors) string {
	d, _ := loop.Find(tagService)
	if len(d) < 2 || len(d) < 3+int(d[1]) {
		return ""
	}
	name := d[2+int(d[1]):] // past the type and the provider
	return dvbtext.Decode(name[1:min(1+int(name[0]), len(name))])
}
