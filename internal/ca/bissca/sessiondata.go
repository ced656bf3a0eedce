package bissca

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"

	"golang.org/x/crypto/cryptobyte"

	"github.com/keyladder/keyladder/internal/format/length"
)

const (
	tagSessionKey = 0x81
	tagFlags      = 0x82
)

// Flags are what a sender asks of its receivers. Nothing enforces them.
type Flags uint8

// The entitlement flags.
const (
	PreventDescrambledForward Flags = 0x80 >> iota
	PreventDecodedForward
	InsertWatermark

	allFlags = PreventDescrambledForward | PreventDecodedForward | InsertWatermark
)

// flagNames starts at the highest bit.
var flagNames = []string{"prevent-descrambled-forward", "prevent-decoded-forward", "insert-watermark"}

// ParseFlags reads what [Flags.String] writes, also with the standard's underscores.
func ParseFlags(list string) (Flags, error) {
	var flags Flags
	for name := range strings.SplitSeq(list, ",") {
		plain := strings.ReplaceAll(strings.ToLower(strings.TrimSpace(name)), "_", "-")
		if i := slices.Index(flagNames, plain); i >= 0 {
			flags |= PreventDescrambledForward >> i
		} else if plain != "none" {
			return 0, fmt.Errorf("unknown entitlement flag %q: use %s or none", name, strings.Join(flagNames, ", "))
		}
	}
	return flags, nil
}

func (f Flags) String() string {
	var names []string
	for i, name := range flagNames {
		if f&(PreventDescrambledForward>>i) != 0 {
			names = append(names, name)
		}
	}
	if names == nil {
		return "none"
	}
	return strings.Join(names, ",")
}

// A sessionKey seals ECMs. It is a function because fmt cannot look into one.
type sessionKey func() [aes.BlockSize]byte

func sessionKeyOf(secret [aes.BlockSize]byte) sessionKey {
	return func() [aes.BlockSize]byte { return secret }
}

func newSessionKey() sessionKey {
	var secret [aes.BlockSize]byte
	rand.Read(secret[:])
	return sessionKeyOf(secret)
}

func (k sessionKey) cipher() cipher.Block {
	secret := k()
	block, _ := aes.NewCipher(secret[:]) // fails only on a wrong key length
	return block
}

// sessionData is what an EMM tells one receiver.
type sessionData struct {
	keys  [2]sessionKey // by parity; a sender may leave one out
	flags Flags
}

// marshal writes the newest key, the flags and the other key. One open receiver
// reads only the first key and wants the flags next; another needs both keys.
func (d *sessionData) marshal(newest uint8) []byte {
	key := func(parity uint8) []byte {
		secret := d.keys[parity]()
		return append([]byte{tagSessionKey, 1 + aes.BlockSize, parity}, secret[:]...)
	}
	plain := slices.Concat([]byte{0, 0}, key(newest), []byte{tagFlags, 1, byte(d.flags)}, key(newest^1))
	length.Set(plain, len(plain)-2)
	return plain
}

// parseSessionData takes descriptors in any order, and skips those that it does not know.
func parseSessionData(plain []byte) (sessionData, error) {
	var d sessionData
	loop, _, ok := length.Cut(plain)
	for s := cryptobyte.String(loop); ok && !s.Empty(); {
		var tag uint8
		var body cryptobyte.String
		ok = s.ReadUint8(&tag) && s.ReadUint8LengthPrefixed(&body) && d.take(tag, body)
	}
	if !ok || d.keys[0] == nil && d.keys[1] == nil {
		return sessionData{}, fmt.Errorf("the session data is %w, or has no AES-128 key", ErrMalformed)
	}
	return d, nil
}

func (d *sessionData) take(tag uint8, body []byte) (ok bool) {
	switch tag {
	case tagSessionKey:
		// The bits above the parity are the type, which is 0 for AES-128.
		if ok = len(body) == 1+aes.BlockSize && body[0] <= 1; ok {
			d.keys[body[0]] = sessionKeyOf([aes.BlockSize]byte(body[1:]))
		}
		return ok
	case tagFlags:
		if ok = len(body) > 0; ok {
			d.flags = Flags(body[0]) & allFlags
		}
		return ok
	}
	return true
}

func (k PublicKey) seal(plain []byte) ([]byte, error) {
	return rsa.EncryptOAEP(sha256.New(), rand.Reader, k.rsa, plain, nil)
}

func (k PrivateKey) open(sealed []byte) (sessionData, error) {
	plain, err := rsa.DecryptOAEP(sha256.New(), nil, k.rsa(), sealed, nil)
	if err != nil {
		return sessionData{}, err
	}
	return parseSessionData(plain)
}
