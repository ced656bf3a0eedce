package wire

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"

	"github.com/keyladder/keyladder/internal/format/textfile"
)

// identity names the PEM files of one end of mutual TLS.
type identity struct{ cert, key, ca string }

// config serves either end. Only the ca file is trusted, never the system's roots.
func (id *identity) config(host string) (*tls.Config, error) {
	var cert, key, ca []byte
	for _, file := range []struct {
		path string
		into *[]byte
	}{{id.cert, &cert}, {id.key, &key}, {id.ca, &ca}} {
		var err error
		if *file.into, err = textfile.ReadTrimmed(file.path); err != nil {
			return nil, fmt.Errorf("%w; check the paths in cert, key and ca", err)
		}
	}
	pair, err := tls.X509KeyPair(cert, key)
	if err != nil {
		return nil, fmt.Errorf("%s and %s are not a certificate and its key (%w); give PEM files, the key without a passphrase", id.cert, id.key, err)
	}
	trusted := x509.NewCertPool()
	if !trusted.AppendCertsFromPEM(ca) {
		return nil, fmt.Errorf("%s holds no certificate; give the PEM file of whoever signed the peer's", id.ca)
	}
	return &tls.Config{
		MinVersion:   tls.VersionTLS13,
		Certificates: []tls.Certificate{pair},
		ServerName:   host,
		RootCAs:      trusted,
		ClientCAs:    trusted,
		ClientAuth:   tls.RequireAndVerifyClientCert,
	}, nil
}
