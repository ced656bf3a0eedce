package bissca

import (
	"bytes"
	"crypto/rsa"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
)

// maxKeyFile has room for the keys of all receivers in one file, in UTF-16.
const maxKeyFile = 1 << 20

var (
	errNotAKey   = errors.New("it holds no key in PEM or DER form, or a damaged one")
	errNotRSA    = fmt.Errorf("it is not an RSA key for encryption, and BISS-CA takes only RSA-%d", keyBits)
	errEncrypted = errors.New("the key is protected by a passphrase; take that off with openssl pkey -in FILE -out PLAIN")

	// pemBlock matches in text that has lost its spaces and line ends.
	pemBlock = regexp.MustCompile(`(?i)-BEGIN([A-Z0-9]*)-+(Proc-Type:4,ENCRYPTED|[^-]*)`)
)

// A KeyFile is the keys in one file.
type KeyFile struct {
	// Public has every key, and so also the public half of each of Private.
	Public  []PublicKey
	Private []PrivateKey
}

// ReadKeyFile takes public keys, private keys and certificates as OpenSSL and
// receivers write them: DER, or any number of PEM blocks, whatever an editor has
// done to their encoding and line ends. It returns the good keys along with the
// error of the first that is not. Errors never quote the file.
func ReadKeyFile(r io.Reader) (KeyFile, error) {
	var file KeyFile
	content, err := io.ReadAll(io.LimitReader(r, maxKeyFile+1))
	if err != nil {
		return file, err
	}
	if len(content) > maxKeyFile {
		return file, errors.New("it has over 1 MiB, which is too much for a key file")
	}
	if err := file.addDER(content); !errors.Is(err, errNotAKey) {
		return file, err
	}
	text := slices.DeleteFunc(content, func(c byte) bool { return c <= ' ' || c > '~' })
	blocks := pemBlock.FindAllSubmatch(text, -1)
	if blocks == nil {
		return file, file.addBase64(text) // some receivers show the key with no lines around it
	}
	var failure error
	for _, block := range blocks {
		if err := file.addBlock(bytes.ToUpper(block[1]), block[2]); failure == nil {
			failure = err
		}
	}
	return file, failure
}

func (f *KeyFile) addBlock(label, body []byte) error {
	switch {
	case bytes.HasPrefix(label, []byte("ENCRYPTED")), bytes.HasSuffix(body, []byte(",ENCRYPTED")):
		return errEncrypted
	case bytes.HasPrefix(label, []byte("EC")), bytes.HasPrefix(label, []byte("DSA")):
		return errNotRSA
	}
	return f.addBase64(body)
}

func (f *KeyFile) addBase64(text []byte) error {
	der, err := base64.StdEncoding.AppendDecode(nil, text)
	if err != nil {
		return errNotAKey
	}
	return f.addDER(der)
}

// addDER goes by the contents, since some tools put the wrong label on a block.
func (f *KeyFile) addDER(der []byte) error {
	if key, err := x509.ParsePKIXPublicKey(der); err == nil {
		return f.add(key)
	}
	if key, err := x509.ParsePKCS1PublicKey(der); err == nil {
		return f.add(key)
	}
	if key, err := x509.ParsePKCS8PrivateKey(der); err == nil {
		return f.add(key)
	}
	if key, err := x509.ParsePKCS1PrivateKey(der); err == nil {
		return f.add(key)
	}
	if certificate, err := x509.ParseCertificate(der); err == nil {
		return f.add(certificate.PublicKey)
	}
	if isOtherKey(der) {
		return errNotRSA
	}
	return errNotAKey
}

// add takes what package x509 has parsed.
func (f *KeyFile) add(parsed any) error {
	switch key := parsed.(type) {
	case *rsa.PublicKey:
		public, err := newPublicKey(key)
		if err == nil {
			f.Public = append(f.Public, public)
		}
		return err
	case *rsa.PrivateKey:
		private, err := newPrivateKey(key)
		if err == nil {
			f.Public, f.Private = append(f.Public, private.Public), append(f.Private, private)
		}
		return err
	}
	return errNotRSA
}

// isOtherKey recognises a public key of a kind that package x509 does not read, such as RSA-PSS.
func isOtherKey(der []byte) bool {
	var info struct {
		Algorithm pkix.AlgorithmIdentifier
		Key       asn1.BitString
	}
	_, err := asn1.Unmarshal(der, &info)
	return err == nil && !info.Algorithm.Algorithm.Equal(asn1.ObjectIdentifier{1, 2, 840, 113549, 1, 1, 1}) // rsaEncryption
}
