package bundle

import (
	"crypto/ed25519"
	"errors"

	"github.com/keyladder/keyladder/klad"
)

var errForged = errors.New("the bundle is not as the authority signed it; it is damaged or forged, so get it again")

// signedText keeps the signature from serving any other purpose of the authority's key.
func signedText(digest []byte) []byte { return append([]byte("keyladder/1 bundle\x00"), digest...) }

func sign(secret klad.Secret, digest []byte) []byte {
	return ed25519.Sign(ed25519.NewKeyFromSeed(secret[:]), signedText(digest))
}

// checkSignature reads the signature that follows the certificates of a signed bundle.
func (r *Reader) checkSignature() error {
	digest := r.digest.Sum(nil)
	signature, err := r.read(ed25519.SignatureSize)
	if err == nil && !ed25519.Verify(r.Authority[:], signedText(digest), signature) {
		return errForged
	}
	return err
}
