package symmetric

import (
	"crypto/subtle"
	"fmt"
	"strings"
)

// A Profile is one of SCTE 201's ways to derive the root key K3.
type Profile struct {
	f         func(Key, []byte) []byte
	inHalves  bool // ids are laid out for two blocks of triple DES
	hasModule bool
}

var profiles = map[string]Profile{
	"1":  {f: TripleDES.decrypt, inHalves: true},
	"1a": {f: TripleDES.decrypt, inHalves: true, hasModule: true},
	"2":  {f: AES.encrypt},
	"2a": {f: AES.encrypt, hasModule: true},
	"2b": {f: AES.decrypt, hasModule: true},
}

// ParseProfile reads 1, 1a, 2, 2a or 2b.
func ParseProfile(name string) (Profile, error) {
	profile, known := profiles[strings.ToLower(name)]
	if !known {
		return profile, fmt.Errorf("unknown profile %q: use 1, 1a, 2, 2a or 2b", name)
	}
	return profile, nil
}

// HasModule reports whether the root key depends on [Owner.Module].
func (p Profile) HasModule() bool { return p.hasModule }

// Secrets are in a chip for life. The trusted party holds them too, which is the
// difference from the paper's ladder.
type Secrets struct {
	SCK  Key // the chip's own
	Mask Key // its maker's
}

// An Owner says whose root key a chip is to derive. It is public.
type Owner struct {
	Vendor uint16
	Module uint8
}

// Root returns K3.
func (p Profile) Root(secrets Secrets, owner Owner) Key {
	vendor := p.pad(owner.Vendor)
	sckV, seedV := Key(p.f(secrets.SCK, vendor)), p.f(secrets.Mask, vendor)
	var modV Key
	subtle.XORBytes(modV[:], p.f(sckV, seedV), seedV)
	if !p.hasModule {
		return modV
	}
	return Key(p.f(modV, p.pad(uint16(owner.Module))))
}

// pad puts an id at the end of each block. Two blocks are numbered, so that they differ.
func (p Profile) pad(id uint16) []byte {
	high, low := byte(id>>8), byte(id)
	if p.inHalves {
		return []byte{0: 1, 6: high, 7: low, 8: 2, 14: high, 15: low}
	}
	return []byte{14: high, 15: low}
}
