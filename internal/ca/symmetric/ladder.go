// Package symmetric is the key ladder of ETSI TS 103 162 and SCTE 201 (K-LAD),
// which the paper measures itself against. The standards define what a chip
// computes and no broadcast message, and so does this package.
package symmetric

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/des"
	"fmt"
	"slices"
	"strings"
)

// KeySize is the length of every key, encrypted key, nonce and response.
const KeySize = 16

// shortWord is the length of a CSA control word.
const shortWord = 8

// A Key is one rung of the ladder, or a secret that its root comes from.
type Key [KeySize]byte

// Format hides the key from every verb of package fmt.
func (Key) Format(f fmt.State, _ rune) { _, _ = fmt.Fprint(f, "[secret]") }

// MarshalText hides the key from JSON and from logs.
func (Key) MarshalText() ([]byte, error) { return []byte("[secret]"), nil }

// A Message is 16 bytes that cross the channel to or from a chip.
type Message [KeySize]byte

// A Cipher is what the rungs are encrypted with, in ECB mode.
type Cipher string

// The ciphers.
const (
	AES       Cipher = "aes"  // AES-128
	TripleDES Cipher = "tdes" // two keys: encrypt, decrypt, encrypt
)

// ParseCipher reads aes or tdes, which may also be spelt 3des.
func ParseCipher(name string) (Cipher, error) {
	switch strings.ToLower(name) {
	case "aes":
		return AES, nil
	case "tdes", "3des":
		return TripleDES, nil
	}
	return "", fmt.Errorf("unknown cipher %q: use aes or tdes", name)
}

func (c Cipher) block(key Key) cipher.Block {
	var block cipher.Block
	if c == TripleDES {
		block, _ = des.NewTripleDESCipher(slices.Concat(key[:], key[:des.BlockSize])) // the length is right
	} else {
		block, _ = aes.NewCipher(key[:]) // likewise
	}
	return block
}

func (c Cipher) encrypt(key Key, data []byte) []byte {
	block := c.block(key)
	return eachBlock(block.Encrypt, block.BlockSize(), data)
}

func (c Cipher) decrypt(key Key, data []byte) []byte {
	block := c.block(key)
	return eachBlock(block.Decrypt, block.BlockSize(), data)
}

// eachBlock fills the last block with zeros.
func eachBlock(crypt func(dst, src []byte), size int, data []byte) []byte {
	out := make([]byte, (len(data)+size-1)/size*size)
	copy(out, data)
	for block := range slices.Chunk(out, size) {
		crypt(block, block)
	}
	return out
}

// Wrap returns the message that gives lower to a chip which has upper: EK2 from
// K3 and K2, or EK1 from K2 and K1.
func (c Cipher) Wrap(upper, lower Key) Message { return Message(c.encrypt(upper, lower[:])) }

// Unwrap is the chip's step down one rung.
func (c Cipher) Unwrap(upper Key, wrapped Message) Key { return Key(c.decrypt(upper, wrapped[:])) }

// WrapWord returns the ECW of a control word of 8 or 16 bytes.
func (c Cipher) WrapWord(k1 Key, cw []byte) ([]byte, error) {
	if err := checkWordSize(len(cw)); err != nil {
		return nil, err
	}
	return c.encrypt(k1, cw), nil
}

// UnwrapWord is the chip's last step, to a control word of size bytes. Under AES a
// short word is the first half of its block, and the chip ignores the rest.
func (c Cipher) UnwrapWord(k1 Key, ecw []byte, size int) ([]byte, error) {
	if err := checkWordSize(size); err != nil {
		return nil, err
	}
	if want := max(size, c.block(k1).BlockSize()); len(ecw) != want {
		return nil, fmt.Errorf("with %s the ECW of a control word of %d bytes has %d bytes, not %d", c, size, want, len(ecw))
	}
	return c.decrypt(k1, ecw)[:size], nil
}

func checkWordSize(size int) error {
	if size != shortWord && size != KeySize {
		return fmt.Errorf("a control word has %d or %d bytes, not %d", shortWord, KeySize, size)
	}
	return nil
}

// Respond returns the answer to a challenge, which shows that a chip has K2.
func (c Cipher) Respond(k2 Key, nonce Message) Message {
	authentication := Key(c.decrypt(k2, k2[:]))
	return Message(c.decrypt(authentication, nonce[:]))
}
