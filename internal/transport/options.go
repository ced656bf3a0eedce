package transport

import (
	"errors"
	"fmt"
	"math"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"github.com/keyladder/keyladder/internal/format/urlquery"
	"github.com/keyladder/keyladder/internal/transport/fec"
	"github.com/keyladder/keyladder/internal/transport/rtp"
	"github.com/keyladder/keyladder/internal/transport/socket"
	"github.com/keyladder/keyladder/ts"
)

// unset is how ffmpeg spells the default of any number.
const unset = "-1"

// setting reads an option that keeps its default if it is absent or unset.
func setting[T any](o *urlquery.Options, parse func(string) (T, error), absent T, names ...string) T {
	return urlquery.Value(o, func(text string) (T, error) {
		if text == unset {
			return absent, nil
		}
		return parse(text)
	}, absent, names...)
}

func (u *streamURL) readOptions(o *urlquery.Options) {
	o.Conceal("passphrase")
	if u.scheme == schemeSRT {
		u.readSRTOptions(o)
	} else {
		u.readUDPOptions(o)
	}
	u.onlyFor(receiving, o, "timeout", "rw_timeout")
	u.timeout = setting(o, urlquery.Time(time.Microsecond), 0, "timeout", "rw_timeout")
	u.onlyFor(sending, o, "pace")
	u.pace = setting(o, urlquery.Switch, true, "pace")

	size := setting(o, urlquery.Between(ts.PacketSize, socket.MaxDatagram), socket.MaxDatagram, "pkt_size", "payload_size", "payloadsize")
	if u.scheme == schemeRTP {
		size -= rtp.HeaderSize
	}
	u.datagramSize = max(ts.PacketSize, min(fullDatagram, size-size%ts.PacketSize))

	u.ttl = setting(o, urlquery.Between(0, 255), -1, "ttl", "ipttl")
	u.tos = setting(o, urlquery.Between(0, 255), -1, "tos", "iptos")
	if dscp := setting(o, urlquery.Between(0, 63), -1, "dscp"); dscp >= 0 {
		u.tos = dscp << 2
	}
}

func (u *streamURL) readUDPOptions(o *urlquery.Options) {
	u.localAddr = urlquery.Value(o, parseLocalAddress, netip.Addr{}, "localaddr")
	u.interfaceName = o.Text("interface", "iface", "miface")
	localPort := []string{"localport", "local_port", "localrtpport", "local_rtpport"}
	u.onlyFor(sending, o, append(localPort, "offload")...)
	u.localPort = setting(o, urlquery.Between[uint16](0, math.MaxUint16), 0, localPort...)
	u.offload = setting(o, urlquery.Switch, true, "offload")
	u.sources = urlquery.Value(o, parseAddresses, u.sources, "sources")
	u.blocked = urlquery.Value(o, parseAddresses, nil, "block")
	u.bufferSize = setting(o, urlquery.Between(1, 1<<30), defaultBufferSize, "buffer_size")
	u.reuse = setting(o, urlquery.Switch, false, "reuse", "reuse_socket")
	if u.scheme == schemeUDP && u.direction == sending {
		u.ignore(o, "fec") // a bare stream has no numbers to mend it by
	}
	o.Read(u.setFEC, "fec")
	o.Text("overrun_nonfatal", "fifo_size", "broadcast") // what these ask of ffmpeg is always so here
	u.ignore(o, "bitrate", "burst_bits", "connect", "rtcpport", "rtcp_port", "localrtcpport", "local_rtcpport", "write_to_source", "udplite_coverage")
}

// setFEC takes 1, 0 or a matrix. An input goes by the matrix that it finds.
func (u *streamURL) setFEC(text string) (err error) {
	if u.fec, err = urlquery.Switch(text); err == nil {
		text = ""
	} else {
		u.fec = true
	}
	u.matrix, err = fec.ParseMatrix(text)
	return err
}

func (u *streamURL) readSRTOptions(o *urlquery.Options) {
	config := &u.srt
	u.listener = urlquery.Value(o, parseIsListener, u.listener, "mode")
	config.Passphrase = urlquery.Value(o, textOfLength(10, 79), "", "passphrase")
	config.PBKeylen = setting(o, parseKeyLength, defaultKeyLength, "pbkeylen")
	config.StreamId = urlquery.Value(o, textOfLength(0, 512), "", "streamid", "srt_streamid")
	latency := setting(o, u.parseLatency, config.ReceiverLatency, "latency", "tsbpddelay")
	config.ReceiverLatency = setting(o, u.parseLatency, latency, "rcvlatency")
	config.PeerLatency = setting(o, u.parseLatency, latency, "peerlatency")
	config.ConnectionTimeout = max(retryInterval, setting(o, urlquery.Time(time.Millisecond), config.ConnectionTimeout, "connect_timeout", "conntimeo"))
	u.onlyFor(receiving, o, "reconnect")
	u.reconnect = setting(o, urlquery.Switch, true, "reconnect")
	o.Read(checkLive, "transtype", "smoother", "congestion")
	u.ignore(o, "listen_timeout", "linger", "maxbw", "inputbw", "oheadbw", "mss", "ffs", "fc", "sndbuf", "rcvbuf",
		"send_buffer_size", "recv_buffer_size", "enforced_encryption", "enforcedencryption", "kmrefreshrate", "kmpreannounce",
		"snddropdelay", "tlpktdrop", "nakreport", "lossmaxttl", "minversion", "messageapi", "tsbpd", "peeridletimeo")
}

// ignore takes options that are known and have no effect, to warn of them.
func (u *streamURL) ignore(o *urlquery.Options, names ...string) {
	for _, name := range names {
		if o.Has(name) {
			u.ignored = append(u.ignored, name)
			o.Text(name)
		}
	}
}

func (u *streamURL) onlyFor(dir direction, o *urlquery.Options, names ...string) {
	if u.direction != dir {
		u.ignore(o, names...)
	}
}

// parseLatency takes ffmpeg's microseconds and everyone else's milliseconds.
// No useful latency is under 10 ms or over 10 s, so the two cannot be confused.
func (u *streamURL) parseLatency(value string) (time.Duration, error) {
	latency, err := urlquery.Time(time.Microsecond)(value)
	if _, bare := strconv.Atoi(value); bare == nil && latency > 0 && latency < 10*time.Millisecond {
		latency *= 1000
		u.inMilliseconds = true
	}
	if err != nil || latency > time.Minute {
		return 0, errors.New("up to a minute, in microseconds or with a unit, such as 200000 or 200ms")
	}
	return latency, nil
}

const defaultKeyLength = 16

func parseKeyLength(text string) (int, error) {
	switch text {
	case "0":
		return defaultKeyLength, nil
	case "16", "24", "32":
		return strconv.Atoi(text)
	}
	return 0, errors.New("16, 24 or 32")
}

func parseIsListener(mode string) (bool, error) {
	switch strings.ToLower(mode) {
	case "caller", "client":
		return false, nil
	case "listener", "server":
		return true, nil
	}
	return false, errors.New("caller or listener (there is no rendezvous mode)")
}

func checkLive(mode string) error {
	if mode != "live" {
		return errors.New("live, since no other is supported")
	}
	return nil
}

func textOfLength(least, most int) func(string) (string, error) {
	return func(text string) (string, error) {
		if len(text) < least || len(text) > most {
			return "", fmt.Errorf("%d to %d characters", least, most)
		}
		return text, nil
	}
}

func parseLocalAddress(text string) (netip.Addr, error) {
	address, err := netip.ParseAddr(strings.Trim(text, "[]"))
	if err != nil {
		return address, errors.New("an IP address of this machine, or interface=NAME")
	}
	return address, nil
}

func parseAddresses(list string) ([]netip.Addr, error) {
	var addresses []netip.Addr
	for text := range strings.SplitSeq(list, ",") {
		address, err := netip.ParseAddr(strings.Trim(text, "[]"))
		if err != nil {
			return nil, errors.New("IP addresses with commas between them")
		}
		addresses = append(addresses, address.Unmap().WithZone(""))
	}
	return addresses, nil
}
