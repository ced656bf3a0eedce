package wire

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"strconv"
	"strings"

	"github.com/keyladder/keyladder/internal/format/urlquery"
)

// Endpoint is where a party listens, and how it is protected.
type Endpoint struct {
	host, port string
	identity   *identity // nil without TLS
}

// ParseEndpoint reads [tcp://][HOST:]PORT or tls://HOST:PORT?cert=F&key=F&ca=F.
// Without a host it means loopback. The caller reads the other options and then
// calls their Err.
func ParseEndpoint(text string) (Endpoint, *urlquery.Options, error) {
	place, query, _ := strings.Cut(strings.TrimSpace(text), "?")
	scheme, address, found := strings.Cut(place, "://")
	if !found {
		scheme, address = "tcp", place
	}
	e, err := Endpoint{}.At(address)
	if err != nil {
		return Endpoint{}, nil, errors.New("not an address with a port; write tcp://HOST:PORT")
	}
	options := urlquery.Parse(query)
	switch strings.ToLower(scheme) {
	case "tcp":
		if options.Has("cert") || options.Has("key") || options.Has("ca") {
			return Endpoint{}, nil, errors.New("cert, key and ca do nothing with tcp://; write tls://")
		}
	case "tls":
		e.identity = &identity{cert: options.Text("cert"), key: options.Text("key"), ca: options.Text("ca")}
		if e.identity.cert == "" || e.identity.key == "" || e.identity.ca == "" {
			return Endpoint{}, nil, errors.New("both ends of tls:// prove who they are; add ?cert=FILE&key=FILE&ca=FILE")
		}
	default:
		return Endpoint{}, nil, errors.New("SimulCrypt is set up over TCP; write tcp://HOST:PORT or tls://HOST:PORT")
	}
	return e, options, nil
}

// At returns an endpoint at [HOST:]PORT that is protected as e is. The address
// may repeat e's scheme. The error says what the address must be.
func (e Endpoint) At(address string) (Endpoint, error) {
	scheme := "tcp://"
	if e.Secure() {
		scheme = "tls://"
	}
	address = strings.TrimSuffix(strings.TrimPrefix(address, scheme), "/")
	if !strings.Contains(address, ":") {
		address = ":" + address
	}
	host, port, err := net.SplitHostPort(address)
	if _, badPort := strconv.ParseUint(port, 10, 16); err != nil || badPort != nil || strings.Contains(host, "@") {
		return Endpoint{}, errors.New("HOST:PORT")
	}
	e.host, e.port = cmp.Or(host, "127.0.0.1"), port
	return e, nil
}

// String returns the host and the port.
func (e Endpoint) String() string { return net.JoinHostPort(e.host, e.port) }

// Secure reports whether the endpoint uses mutual TLS.
func (e Endpoint) Secure() bool { return e.identity != nil }

// Check reads the endpoint's certificates, if it has any, to find a fault early.
func (e Endpoint) Check() error {
	if !e.Secure() {
		return nil
	}
	_, err := e.identity.config(e.host)
	return err
}

func (e Endpoint) dial(ctx context.Context) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, Patience)
	defer cancel()
	if !e.Secure() {
		return new(net.Dialer).DialContext(ctx, "tcp", e.String())
	}
	config, err := e.identity.config(e.host)
	if err != nil {
		return nil, err
	}
	return (&tls.Dialer{Config: config}).DialContext(ctx, "tcp", e.String())
}

// Listen opens the endpoint for peers to connect to.
func (e Endpoint) Listen() (net.Listener, error) {
	var config *tls.Config
	var err error
	if e.Secure() {
		if config, err = e.identity.config(e.host); err != nil {
			return nil, err
		}
	}
	listener, err := net.Listen("tcp", e.String())
	if err != nil {
		return nil, fmt.Errorf("cannot listen on %s: %w; choose another address", e, Cause(err))
	}
	if config != nil {
		listener = tls.NewListener(listener, config)
	}
	return listener, nil
}

// Cause strips the addresses from a socket's error, for a message that has named them.
func Cause(err error) error {
	if socket, ok := err.(*net.OpError); ok { //nolint:errorlint // a wrapped one has words of its own to keep
		return socket.Err
	}
	return err
}
