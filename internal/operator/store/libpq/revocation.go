package libpq

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"time"

	"github.com/keyladder/keyladder/internal/format/keyfile"
	"github.com/keyladder/keyladder/internal/format/textfile"
)

// A RevocationError says why the revocation lists do not let a server pass.
type RevocationError struct{ error }

// revocationLists are read at each connection, since they are renewed while a scrambler runs.
type revocationLists struct{ file, dir string }

func findLists(file, dir string) revocationLists {
	if home, err := os.UserHomeDir(); file+dir == "" && err == nil {
		usual := filepath.Join(home, ".postgresql", "root.crl")
		if _, err := os.Stat(usual); err == nil {
			file = usual
		}
	}
	return revocationLists{file, dir}
}

func (l revocationLists) read() (lists []*x509.RevocationList, err error) {
	var paths []string
	if l.dir != "" { // the names that openssl rehash gives
		if paths, err = filepath.Glob(filepath.Join(l.dir, "*.r[0-9]*")); err != nil {
			return nil, err
		}
	}
	if l.file != "" {
		paths = append(paths, l.file)
	}
	for _, path := range paths {
		found, err := keyfile.ReadWith(path, parseLists)
		if err != nil {
			return nil, err
		}
		lists = append(lists, found...)
	}
	return lists, nil
}

func parseLists(r io.Reader) (lists []*x509.RevocationList, err error) {
	text, err := io.ReadAll(textfile.NewASCIIReader(r))
	for block, rest := pem.Decode(text); err == nil && block != nil; block, rest = pem.Decode(rest) {
		if block.Type == "X509 CRL" {
			var list *x509.RevocationList
			list, err = parseList(block.Bytes)
			lists = append(lists, list)
		}
	}
	return lists, err
}

// parseList also reads version 1, which openssl ca writes unless it is given a number.
func parseList(der []byte) (*x509.RevocationList, error) {
	if list, err := x509.ParseRevocationList(der); err == nil {
		return list, nil
	}
	old, err := x509.ParseDERCRL(der) //nolint:staticcheck // its successor refuses version 1
	if err != nil {
		return nil, err
	}
	list := &x509.RevocationList{RawTBSRevocationList: old.TBSCertList.Raw, Signature: old.SignatureValue.RightAlign(), NextUpdate: old.TBSCertList.NextUpdate}
	list.SignatureAlgorithm = signatureAlgorithms[old.SignatureAlgorithm.Algorithm.String()]
	for _, entry := range old.TBSCertList.RevokedCertificates {
		list.RevokedCertificateEntries = append(list.RevokedCertificateEntries, x509.RevocationListEntry{SerialNumber: entry.SerialNumber})
	}
	return list, nil
}

var signatureAlgorithms = map[string]x509.SignatureAlgorithm{
	"1.2.840.113549.1.1.11": x509.SHA256WithRSA, "1.2.840.113549.1.1.12": x509.SHA384WithRSA, "1.2.840.113549.1.1.13": x509.SHA512WithRSA,
	"1.2.840.10045.4.3.2": x509.ECDSAWithSHA256, "1.2.840.10045.4.3.3": x509.ECDSAWithSHA384, "1.2.840.10045.4.3.4": x509.ECDSAWithSHA512,
	"1.3.101.112": x509.PureEd25519,
}

// check wants, as libpq does, a current list from each issuer in the server's chain.
// Without a root to trust there is no chain, and nothing to check.
func (l revocationLists) check(state tls.ConnectionState, roots *x509.CertPool) (err error) {
	chains := state.VerifiedChains
	if len(chains) == 0 {
		if roots == nil {
			return nil
		}
		options := x509.VerifyOptions{Roots: roots, Intermediates: x509.NewCertPool()}
		for _, certificate := range state.PeerCertificates[1:] {
			options.Intermediates.AddCert(certificate)
		}
		if chains, err = state.PeerCertificates[0].Verify(options); err != nil {
			return err
		}
	}
	lists, err := l.read()
	chain := chains[0]
	// A certificate that is its own root is also its own issuer.
	for i := 0; err == nil && i < max(1, len(chain)-1); i++ {
		err = checkLink(chain[i], chain[min(i+1, len(chain)-1)], lists)
	}
	if err != nil {
		return &RevocationError{err}
	}
	return nil
}

func checkLink(certificate, issuer *x509.Certificate, lists []*x509.RevocationList) error {
	current := false
	for _, list := range lists {
		if issuer.CheckSignature(list.SignatureAlgorithm, list.RawTBSRevocationList, list.Signature) != nil {
			continue
		}
		for _, entry := range list.RevokedCertificateEntries {
			if entry.SerialNumber.Cmp(certificate.SerialNumber) == 0 {
				return fmt.Errorf("the certificate of %q has been revoked; give the server a new one", certificate.Subject)
			}
		}
		current = current || list.NextUpdate.IsZero() || list.NextUpdate.After(time.Now())
	}
	if !current {
		return fmt.Errorf("sslcrl has no current revocation list from %q; get a new one, in PEM", issuer.Subject)
	}
	return nil
}
