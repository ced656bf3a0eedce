package bissca

import (
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"crypto/x509"
	"encoding/hex"
	"encoding/pem"
	"fmt"
	"strings"
)

const keyBits = 2048

// An EKID names a receiver's key in an EMM.
type EKID [8]byte

// String returns 16 hex digits, in the upper case of the standard.
func (id EKID) String() string { return strings.ToUpper(hex.EncodeToString(id[:])) }

// A PublicKey is a receiver's RSA-2048 key, to which a sender can seal.
type PublicKey struct {
	ID  EKID
	rsa *rsa.PublicKey
	der []byte // SubjectPublicKeyInfo
}

func newPublicKey(key *rsa.PublicKey) (PublicKey, error) {
	if bits := key.N.BitLen(); bits != keyBits {
		return PublicKey{}, fmt.Errorf("it is an RSA key of %d bits, and BISS-CA takes only %d", bits, keyBits)
	}
	der, err := x509.MarshalPKIXPublicKey(key)
	if err != nil {
		return PublicKey{}, err
	}
	digest := sha256.Sum256(der)
	public := PublicKey{EKID(digest[:]), key, der}
	// A bad modulus or exponent shows only in use, and must not show on air.
	if _, err := public.seal(nil); err != nil {
		return PublicKey{}, fmt.Errorf("the RSA key cannot be used: %w", err)
	}
	return public, nil
}

// PEM returns the key as a SubjectPublicKeyInfo.
func (k PublicKey) PEM() []byte {
	return pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: k.der})
}

// A PrivateKey is a receiver's key pair.
type PrivateKey struct {
	Public PublicKey
	rsa    func() *rsa.PrivateKey // a function, since fmt cannot look into one
}

func newPrivateKey(key *rsa.PrivateKey) (PrivateKey, error) {
	public, err := newPublicKey(&key.PublicKey)
	return PrivateKey{public, func() *rsa.PrivateKey { return key }}, err
}

// GenerateKey makes a receiver's key pair.
func GenerateKey() (PrivateKey, error) {
	key, err := rsa.GenerateKey(rand.Reader, keyBits)
	if err != nil {
		return PrivateKey{}, err
	}
	return newPrivateKey(key)
}

// PEM returns the secret as PKCS #8, the one form that every receiver takes.
func (k PrivateKey) PEM() ([]byte, error) {
	der, err := x509.MarshalPKCS8PrivateKey(k.rsa())
	return pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der}), err
}
