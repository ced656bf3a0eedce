package server

import (
	"crypto/tls"
	"fmt"
	"log/slog"
	"net"
	"strconv"
	"sync"

	"golang.org/x/net/netutil"

	"github.com/keyladder/keyladder/internal/format/textfile"
	"github.com/keyladder/keyladder/internal/message/fault"
	"github.com/keyladder/keyladder/internal/message/human"
)

const maxConnections = 1000

// An Endpoint is where and how a server listens.
type Endpoint struct {
	Address           string // HOST:PORT, or a bare port for loopback
	CertFile, KeyFile string // PEM; none for plain HTTP
	AllowPlain        bool   // on an address that other machines can reach
}

// Resolve returns the address to listen at. It refuses one where tokens would cross a network in the clear.
func (e Endpoint) Resolve() (*net.TCPAddr, error) {
	host, port, err := net.SplitHostPort(e.Address)
	if err != nil {
		host, port = "127.0.0.1", e.Address
	}
	if _, err := strconv.ParseUint(port, 10, 16); err != nil {
		return nil, fault.Invalidf("cannot listen at %q; give a port such as 8080, or HOST:PORT", human.RedactArgument(e.Address))
	}
	address, err := net.ResolveTCPAddr("tcp", net.JoinHostPort(host, port))
	if err != nil {
		return nil, fmt.Errorf("cannot listen at %s: %w", e.Address, err)
	}
	protected := address.IP.IsLoopback() || e.CertFile != ""
	if !protected && !e.AllowPlain {
		return nil, fault.UseTLS.Mends(fault.Invalidf("other machines can reach %s, and without TLS they could read the tokens", e.Address))
	}
	return address, nil
}

// Listen returns the listener, and its URL without a path.
func (e Endpoint) Listen(log *slog.Logger) (listener net.Listener, url string, err error) {
	address, err := e.Resolve()
	if err != nil {
		return nil, "", err
	}
	identity := &certificate{certFile: e.CertFile, keyFile: e.KeyFile, log: log}
	if e.CertFile != "" {
		if err := identity.read(); err != nil {
			return nil, "", err
		}
	}
	if listener, err = net.Listen("tcp", address.String()); err != nil {
		return nil, "", fmt.Errorf("%w; choose a free port on an address of this machine", err)
	}
	listener = netutil.LimitListener(listener, maxConnections)
	if e.CertFile == "" {
		return listener, "http://" + listener.Addr().String(), nil
	}
	return tls.NewListener(listener, &tls.Config{GetCertificate: identity.newest}), "https://" + listener.Addr().String(), nil
}

// A certificate follows its files, so that a renewal needs no restart.
type certificate struct {
	certFile, keyFile string
	log               *slog.Logger

	mu   sync.Mutex
	text string // of both files, when pair was made
	pair *tls.Certificate
}

func (c *certificate) read() error {
	cert, err := textfile.ReadTrimmed(c.certFile)
	if err != nil {
		return fmt.Errorf("cannot read the TLS certificate: %w", err)
	}
	key, err := textfile.ReadTrimmed(c.keyFile)
	if err != nil {
		return fmt.Errorf("cannot read the TLS key: %w", err)
	}
	text := string(cert) + string(key)
	if c.pair != nil && text == c.text {
		return nil
	}
	pair, err := tls.X509KeyPair(cert, key)
	if err != nil {
		return fmt.Errorf("%s and %s are not a certificate and its key (%w); give PEM files, the key without a passphrase", c.certFile, c.keyFile, err)
	}
	c.text, c.pair = text, &pair
	return nil
}

func (c *certificate) newest(*tls.ClientHelloInfo) (*tls.Certificate, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if err := c.read(); err != nil {
		c.log.Warn("still using the earlier TLS certificate", "error", err)
	}
	return c.pair, nil
}
