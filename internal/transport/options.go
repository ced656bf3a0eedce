package transport

import (
	"errors"
	"fmt"
	"math"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"github.com/keyladder/keyladder/internal/message/human"
	"github.com/keyladder/keyladder/ts"
)

// An unknown option is refused: a misspelt passphrase must not open a link in the clear.
var errUnknownOption = errors.New("unknown option")

func (u *streamURL) setOption(name, value string) (err error) {
	switch name {
	case "timeout", "rw_timeout":
		u.timeout, err = parseTime(value, time.Microsecond)
		u.onlyFor(receiving, name)
	case "pkt_size", "payload_size", "payloadsize":
		var size int
		size, err = parseNumber(value, ts.PacketSize, maxDatagram)
		if u.scheme == schemeRTP && size%ts.PacketSize != 0 {
			size -= rtpHeaderSize
		}
		u.datagramSize = max(ts.PacketSize, min(fullDatagram, size-size%ts.PacketSize))
	case "pace":
		u.pace, err = parseSwitch(value)
		u.onlyFor(sending, name)
	case "ttl", "ipttl":
		u.ttl, err = parseNumber(value, 0, 255)
	case "tos", "iptos":
		u.tos, err = parseNumber(value, 0, 255)
	case "dscp":
		u.tos, err = parseNumber(value, 0, 63)
		u.tos <<= 2
	default:
		if u.scheme == schemeSRT {
			return u.setSRTOption(name, value)
		}
		return u.setUDPOption(name, value)
	}
	return err
}

func (u *streamURL) setUDPOption(name, value string) (err error) {
	switch name {
	case "localaddr":
		if u.localAddr, err = netip.ParseAddr(strings.Trim(value, "[]")); err != nil {
			return errors.New("give an IP address of this machine, or interface=NAME")
		}
	case "interface", "iface", "miface":
		u.interfaceName = value
	case "localport", "local_port", "localrtpport", "local_rtpport":
		var port int
		port, err = parseNumber(value, 0, math.MaxUint16)
		u.localPort = uint16(port)
		u.onlyFor(sending, name)
	case "sources":
		u.sources, err = parseAddresses(value)
	case "block":
		u.blocked, err = parseAddresses(value)
	case "buffer_size":
		u.bufferSize, err = parseNumber(value, 1, 1<<30)
	case "reuse", "reuse_socket":
		u.reuse, err = parseSwitch(value)
	case "overrun_nonfatal", "fifo_size", "broadcast":
		// What these ask of ffmpeg is always so here.
	case "bitrate", "burst_bits", "connect", "rtcpport", "rtcp_port", "localrtcpport", "local_rtcpport", "write_to_source", "fec", "udplite_coverage":
		u.ignored = append(u.ignored, name)
	default:
		return errUnknownOption
	}
	return err
}

func (u *streamURL) setSRTOption(name, value string) (err error) {
	config := &u.srt
	switch name {
	case "mode":
		switch strings.ToLower(value) {
		case "caller", "client":
			u.listener = false
		case "listener", "server":
			u.listener = true
		default:
			return errors.New("give caller or listener (there is no rendezvous mode)")
		}
	case "passphrase":
		if len(value) < 10 || len(value) > 79 {
			return errors.New("give 10 to 79 characters")
		}
		config.Passphrase = value
	case "pbkeylen":
		if config.PBKeylen, _ = strconv.Atoi(value); config.PBKeylen != 16 && config.PBKeylen != 24 && config.PBKeylen != 32 {
			return errors.New("give 16, 24 or 32")
		}
	case "streamid", "srt_streamid":
		if len(value) > 512 {
			return errors.New("give at most 512 characters")
		}
		config.StreamId = value
	case "latency", "tsbpddelay":
		config.ReceiverLatency, err = u.parseLatency(value)
		config.PeerLatency = config.ReceiverLatency
	case "rcvlatency":
		config.ReceiverLatency, err = u.parseLatency(value)
	case "peerlatency":
		config.PeerLatency, err = u.parseLatency(value)
	case "connect_timeout", "conntimeo":
		config.ConnectionTimeout, err = parseTime(value, time.Millisecond)
		config.ConnectionTimeout = max(config.ConnectionTimeout, retryInterval)
	case "reconnect":
		u.reconnect, err = parseSwitch(value)
		u.onlyFor(receiving, name)
	case "transtype", "smoother", "congestion":
		if value != "live" {
			return errors.New("only live is supported")
		}
	case "listen_timeout", "linger", "maxbw", "inputbw", "oheadbw", "mss", "ffs", "fc", "sndbuf", "rcvbuf",
		"send_buffer_size", "recv_buffer_size", "enforced_encryption", "enforcedencryption", "kmrefreshrate", "kmpreannounce",
		"snddropdelay", "tlpktdrop", "nakreport", "lossmaxttl", "minversion", "messageapi", "tsbpd", "peeridletimeo":
		u.ignored = append(u.ignored, name)
	default:
		return errUnknownOption
	}
	return err
}

func (u *streamURL) onlyFor(dir direction, name string) {
	if u.direction != dir {
		u.ignored = append(u.ignored, name)
	}
}

// parseLatency takes ffmpeg's microseconds and everyone else's milliseconds.
// No useful latency is under 10 ms or over 10 s, so the two cannot be confused.
func (u *streamURL) parseLatency(value string) (time.Duration, error) {
	latency, err := parseTime(value, time.Microsecond)
	if _, bare := strconv.Atoi(value); bare == nil && latency > 0 && latency < 10*time.Millisecond {
		latency *= 1000
		u.inMilliseconds = true
	}
	if err != nil || latency > time.Minute {
		return 0, errors.New("give up to a minute, in microseconds or with a unit, such as 200000 or 200ms")
	}
	return latency, nil
}

// parseTime reads a number of units, or a time such as 2s. As in ffmpeg, -1 is none.
func parseTime(value string, unit time.Duration) (time.Duration, error) {
	if n, err := strconv.ParseInt(value, 10, 40); err == nil && n >= -1 {
		return time.Duration(max(n, 0)) * unit, nil
	}
	if d, err := time.ParseDuration(value); err == nil && d >= 0 {
		return d, nil
	}
	return 0, fmt.Errorf("give a time such as 2s, which may also be written %d", 2*time.Second/unit)
}

func parseNumber(value string, low, high int) (int, error) {
	n, ok := human.ParseNumber(value)
	if !ok || int(n) < low || int(n) > high {
		return 0, fmt.Errorf("give a number from %d to %d", low, high)
	}
	return int(n), nil
}

func parseSwitch(value string) (bool, error) {
	switch strings.ToLower(value) {
	case "", "1", "true", "yes", "on":
		return true, nil
	case "0", "false", "no", "off":
		return false, nil
	}
	return false, errors.New("give 1 or 0")
}

func parseAddresses(list string) ([]netip.Addr, error) {
	var addresses []netip.Addr
	for text := range strings.SplitSeq(list, ",") {
		address, err := netip.ParseAddr(strings.Trim(text, "[]"))
		if err != nil {
			return nil, errors.New("give IP addresses with commas between them")
		}
		addresses = append(addresses, address.Unmap().WithZone(""))
	}
	return addresses, nil
}
