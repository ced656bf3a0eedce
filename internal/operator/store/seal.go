package store

import (
	"crypto/rand"

	"golang.org/x/crypto/chacha20poly1305"
)

// Seal encrypts data under the key file, and binds it to a label.
func (tx *Tx) Seal(label string, data []byte) []byte {
	nonce := make([]byte, chacha20poly1305.NonceSizeX)
	rand.Read(nonce)
	return tx.key.aead.Seal(nonce, nonce, data, []byte(label))
}

// Unseal undoes [Tx.Seal]. It fails for damaged data, another label or another key file.
func (tx *Tx) Unseal(label string, sealed []byte) (data []byte, ok bool) {
	const n = chacha20poly1305.NonceSizeX
	if len(sealed) < n {
		return nil, false
	}
	data, err := tx.key.aead.Open(nil, sealed[:n], sealed[n:], []byte(label))
	return data, err == nil
}
