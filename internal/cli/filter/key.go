package filter

import (
	"bytes"

	"github.com/keyladder/keyladder/internal/ca/biss"
	"github.com/keyladder/keyladder/internal/cipher/payload"
	"github.com/keyladder/keyladder/internal/cli"
	"github.com/keyladder/keyladder/klad"
)

const (
	csaKeySize = 8
	aesKeySize = 16
)

// A FixedKey is what the flags of fixed-key mode come to.
type FixedKey struct {
	CW        []byte
	Algorithm klad.Algorithm // 0 unless the user chose it, or BISS did
	SystemID  uint16         // 0 unless it is BISS
}

// FixedKey returns the key of fixed-key mode. Its CW is nil in any other mode.
func (f *Filter) FixedKey() (FixedKey, error) {
	key := FixedKey{Algorithm: klad.Algorithm(f.algorithm)}
	cw, err := f.cw.value(f.Flags)
	if err != nil {
		return key, err
	}
	id, err := f.bissID.value(f.Flags)
	switch {
	case err != nil:
		return key, err
	case cw == nil && (id != nil || f.biss):
		return key, cli.Usagef("BISS needs a session word; give it with --cw or --cw-file")
	case cw == nil:
		return key, nil
	case id != nil:
		if cw, err = biss.SessionWord(cw, id); err != nil {
			return key, cli.Usagef("--cw and --biss-id do not fit together; %w", err)
		}
	}
	isBISS := f.biss || id != nil
	if len(cw) == biss.SessionWordSize1 {
		cw, isBISS = biss.ControlWord1([biss.SessionWordSize1]byte(cw)), true
	}
	key.CW = cw
	if err := key.checkLength(); err != nil || !isBISS {
		return key, err
	}
	return key, key.makeBISS()
}

func (k *FixedKey) checkLength() error {
	isAES := k.Algorithm == klad.CISSA || k.Algorithm == klad.IDSA
	switch size := len(k.CW); {
	case size != csaKeySize && size != aesKeySize:
		return cli.Usagef("the control word has %d digits; give --cw 16 hex digits for CSA, 12 for BISS1 or 32 for AES", 2*size)
	case size == csaKeySize && isAES:
		return cli.Usagef("the control word is too short for %s; give --cw 32 hex digits, or use --algorithm csa", k.Algorithm)
	case size == aesKeySize && k.Algorithm != 0 && !isAES:
		return cli.Usagef("the control word is too long for %s; give --cw 16 hex digits, or use --algorithm cissa or idsa", k.Algorithm)
	}
	return nil
}

func (k *FixedKey) makeBISS() error {
	if len(k.CW) == aesKeySize {
		if k.Algorithm == klad.IDSA {
			return cli.Usagef("BISS2 scrambles with cissa; leave --algorithm out")
		}
		k.Algorithm, k.SystemID = klad.CISSA, biss.SystemID2
		return nil
	}
	if !bytes.Equal(k.CW, payload.WithChecksums(k.CW)) {
		return cli.Usagef("the control word's checksum bytes are wrong for BISS1; give the session word of 12 digits, or --biss-id for mode E")
	}
	k.SystemID = biss.SystemID1
	return nil
}
