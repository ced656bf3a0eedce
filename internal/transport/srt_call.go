package transport

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"time"

	srt "github.com/datarhei/gosrt"
	"github.com/datarhei/gosrt/packet"
)

func (c *srtConnector) call() {
	for silent := 0; ; {
		pause := retryInterval
		conn, err := c.dial()
		switch {
		case err == nil:
			silent = 0
			c.join(conn)()
		case c.ctx.Err() != nil:
		case strings.Contains(err.Error(), packet.HandshakeType(srt.REJ_RESOURCE).String()): // gosrt's errors have no types
			c.log.Warn("the SRT listener is busy with another caller; still calling")
			pause = takeoverSilence
		case refusal(err) == "":
			if silent++; silent == 5 || silent%300 == 0 {
				c.log.Warn("the SRT listener does not answer; still calling")
			}
		case c.Connections.Load() == 0 && !c.redundant:
			c.user.fail(fmt.Errorf("%s %s", c.url, refusal(err)))
			return
		default:
			c.log.Warn("the SRT listener " + refusal(err))
			pause = refusedInterval
		}
		if !sleep(c.ctx, pause) {
			return
		}
	}
}

// refusal says what is wrong with a listener that has answered, and is empty if it has not.
func refusal(err error) string {
	if reason := incompatibility(err.Error()); reason != "" {
		return "cannot be used: " + reason
	}
	if strings.Contains(err.Error(), "rejected") {
		return "refuses the call; check that the passphrase and streamid match the listener's"
	}
	return ""
}

func (c *srtConnector) dial() (srt.Conn, error) {
	address, err := c.url.resolve()
	if err == nil {
		err = knock(c.ctx, address, c.config.ConnectionTimeout)
	}
	if err != nil {
		return nil, err
	}
	return srt.DialWithContext(c.ctx, "srt", address.String(), c.config)
}

// knock sends the first message of a handshake, which costs a listener nothing,
// and waits for any answer. A Dial that gets none cannot tell a closed port from
// a slow one, and can leave a goroutine behind.
func knock(ctx context.Context, address netip.AddrPort, timeout time.Duration) error {
	conn, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(address))
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	context.AfterFunc(ctx, func() { conn.Close() })

	induction := &packet.CIFHandshake{
		IsRequest: true, Version: 4, ExtensionField: 2, HandshakeType: packet.HSTYPE_INDUCTION,
		MaxTransmissionUnitSize: srt.MAX_MSS_SIZE, MaxFlowWindowSize: 8192, SRTSocketId: 1,
	}
	induction.PeerIP.FromNetAddr(conn.LocalAddr())
	hello := packet.NewPacket(conn.RemoteAddr())
	hello.Header().IsControlPacket, hello.Header().ControlType = true, packet.CTRLTYPE_HANDSHAKE
	var datagram bytes.Buffer
	if err := errors.Join(hello.MarshalCIF(induction), hello.Marshal(&datagram)); err != nil {
		return err
	}
	if _, err = conn.Write(datagram.Bytes()); err == nil {
		_, err = conn.Read(make([]byte, srt.MAX_MSS_SIZE))
	}
	return err
}
