package transport

import (
	"errors"
	"fmt"
	"log/slog"
	"math"
	"net"
	"net/netip"
	"regexp"
	"strconv"
	"strings"
	"time"

	srt "github.com/datarhei/gosrt"

	"github.com/keyladder/keyladder/internal/format/urlquery"
	"github.com/keyladder/keyladder/internal/message/fault"
	"github.com/keyladder/keyladder/internal/transport/fec"
	"github.com/keyladder/keyladder/ts"
)

type scheme string

const (
	schemeUDP scheme = "udp"
	schemeRTP scheme = "rtp"
	schemeSRT scheme = "srt"
)

type direction string

const (
	receiving direction = "input"
	sending   direction = "output"
)

const (
	fullDatagram      = 7 * ts.PacketSize
	defaultBufferSize = 16 << 20
)

// A streamURL is a parsed URL. Package net/url cannot read VLC's SOURCE@GROUP or
// the "#" of an SRT stream id, and its errors quote the passphrase.
type streamURL struct {
	scheme    scheme
	direction direction
	host      string // may be empty when listening
	port      uint16

	timeout      time.Duration // silence that ends an input; 0: none
	datagramSize int
	pace         bool
	ttl, tos     int // -1: not given

	localAddr        netip.Addr
	localPort        uint16
	interfaceName    string
	sources, blocked []netip.Addr
	bufferSize       int
	reuse, offload   bool
	fec              bool
	matrix           fec.Matrix // of an output with FEC

	listener, reconnect bool
	srt                 srt.Config

	ignored        []string // options that are known, and have no effect
	inMilliseconds bool     // a latency was too small to be in microseconds
}

var (
	urlStart = regexp.MustCompile(`^(?i:udp|rtp|srt):|^[[:alpha:]][[:alnum:]+.-]+://`)
	hostName = regexp.MustCompile(`^[\w.:%-]*$`)
)

func isURL(location string) bool { return urlStart.MatchString(location) }

// parseURL reads ffmpeg's and VLC's spellings. Its errors quote no value.
func parseURL(location string, dir direction) (*streamURL, error) {
	name, rest, _ := strings.Cut(location, ":")
	u := &streamURL{scheme: scheme(strings.ToLower(name)), direction: dir, srt: srt.DefaultConfig()}
	if u.scheme != schemeUDP && u.scheme != schemeRTP && u.scheme != schemeSRT {
		return nil, fault.Invalidf("the %s is a %s:// URL; give a path, or a udp://, rtp:// or srt:// URL, or pipe it through ffmpeg", dir, u.scheme)
	}
	authority, query, _ := strings.Cut(rest, "?")
	err := u.parseAuthority(authority)
	if err == nil {
		err = u.parseQuery(query)
	}
	if err == nil {
		err = u.check()
	}
	if err != nil {
		return nil, fault.Invalidf("the %s's %s:// URL %w", dir, u.scheme, err)
	}
	return u, nil
}

func (u *streamURL) parseAuthority(authority string) error {
	malformed := fmt.Errorf("has no valid host and port; write %s://HOST:PORT?OPTION=VALUE&OPTION=VALUE", u.scheme)
	authority, ok := strings.CutPrefix(strings.TrimSuffix(authority, "/"), "//")
	if !ok {
		return malformed
	}
	source, hostPort, hasAt := strings.Cut(authority, "@")
	if !hasAt {
		source, hostPort = "", authority
	}
	host, portText, err := net.SplitHostPort(hostPort)
	port, portErr := strconv.ParseUint(portText, 10, 16)
	if err != nil || portErr != nil || port == 0 || !hostName.MatchString(host) {
		return malformed
	}
	u.host, u.port = strings.Replace(host, "%25", "%", 1), uint16(port)
	u.listener = host == "" || hasAt
	if source == "" {
		return nil
	}
	if u.scheme == schemeSRT {
		return errors.New("has a user name; give a passphrase as ?passphrase=TEXT")
	}
	if u.sources, err = parseAddresses(source); err != nil {
		return errors.New(`needs the sender's IP address before the "@"; write SOURCE@GROUP:PORT`)
	}
	return nil
}

// parseQuery refuses an unknown option: a misspelt passphrase must not open a link in the clear.
func (u *streamURL) parseQuery(query string) error {
	options := urlquery.ParseFFmpeg(query)
	u.readOptions(options)
	err := options.Err()
	if unknown, ok := errors.AsType[*urlquery.UnknownError](err); ok {
		if unknown.Name == "" {
			return fmt.Errorf(`has an unknown option in place %d; check its spelling, and write an "&" in a value as %%26`, unknown.Place)
		}
		return fault.SpellURLOption.Mends(fmt.Errorf("has the unknown option %q", unknown.Name))
	}
	if bad, ok := errors.AsType[*urlquery.ValueError](err); ok {
		return fmt.Errorf("has a bad %s; give %s", bad.Name, bad.Wanted)
	}
	return err
}

func (u *streamURL) check() error {
	needsHost := u.direction == sending
	if u.scheme == schemeSRT {
		needsHost = !u.listener
	}
	switch {
	case needsHost && u.host == "":
		return fmt.Errorf("names no host to reach; write %s://HOST:%d", u.scheme, u.port)
	case len(u.sources) > 0 && len(u.blocked) > 0:
		return errors.New("has both sources and block; keep one")
	case u.fec && u.port > math.MaxUint16-fec.RowPort:
		return fmt.Errorf("leaves no room for FEC, which takes the ports %d and %d above; choose a lower port", fec.ColumnPort, fec.RowPort)
	case u.direction == sending && len(u.sources)+len(u.blocked) > 0:
		return errors.New("names sources, which only an input has; choose the address to send from with localaddr")
	}
	return nil
}

func (u *streamURL) hostPort() string { return net.JoinHostPort(u.host, strconv.Itoa(int(u.port))) }

// String leaves out the options, and with them the passphrase.
func (u *streamURL) String() string { return string(u.scheme) + "://" + u.hostPort() }

func (u *streamURL) logNotes(log *slog.Logger) {
	if len(u.ignored) > 0 {
		log.Warn("these URL options have no effect", "options", strings.Join(u.ignored, ","))
	}
	if u.inMilliseconds {
		log.Info("the latency is too small for ffmpeg's microseconds, so it is read as milliseconds")
	}
}

// resolve looks the host up. An empty host gives the zero address.
func (u *streamURL) resolve() (netip.AddrPort, error) {
	address, err := net.ResolveUDPAddr("udp", u.hostPort())
	if err != nil {
		return netip.AddrPort{}, fmt.Errorf("cannot find the host of %s; check its name, or give its IP address", u)
	}
	return netip.AddrPortFrom(address.AddrPort().Addr().Unmap(), u.port), nil
}
