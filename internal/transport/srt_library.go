package transport

// This file works round the faults of gosrt, whose logger is its only hook.

import (
	"fmt"
	"reflect"
	"strings"
	"time"

	srt "github.com/datarhei/gosrt"
	"github.com/datarhei/gosrt/packet"
)

// srtHook hears what gosrt logs, on the goroutine that does it.
type srtHook struct {
	srt.Logger
	connector *srtConnector
}

func (h srtHook) Print(topic string, _ uint32, _ int, message func() string) {
	c := h.connector
	switch {
	case topic == "control:recv:shutdown:dump" && c.url.direction == receiving:
		// When a peer says goodbye, gosrt throws away what is still in its latency buffer.
		c.leaving.Add(1)
		defer c.leaving.Add(-1)
		time.Sleep(c.linger())
	case topic == "handshake:recv:dump" && c.url.listener:
		var microseconds uint32
		_, _ = fmt.Sscanf(message(), "timestamp=%v", &microseconds) // 0 is what gosrt would take
		c.callerStart = time.Now().Add(-time.Duration(microseconds) * time.Microsecond)
	case topic == "handshake:recv:error" && c.url.listener:
		if reason := incompatibility(message()); reason != "" {
			c.log.Warn("an SRT caller was refused", "reason", reason)
		}
	}
}

// backdate starts a connection's clock when the caller's did. gosrt starts it at the
// handshake, and so would add to the latency all the time that the caller had waited.
// It has no way to set the clock, but for its private field.
func backdate(request srt.ConnRequest, callerStart time.Time) {
	field := reflect.ValueOf(request).Elem().FieldByName("start")
	if field.IsValid() && field.Type() == reflect.TypeFor[time.Time]() {
		*(*time.Time)(field.Addr().UnsafePointer()) = callerStart
	}
}

// incompatibility says why gosrt will not work with a peer, given the text of its
// error, which has no type. It returns "" for any other error.
func incompatibility(text string) string {
	has := func(part string) bool { return strings.Contains(text, part) }
	switch {
	case has("peer version insufficient"), has("SRT version is not sufficient"):
		return "it speaks an SRT older than 1.4.1; upgrade it"
	case has(packet.HandshakeType(srt.REJ_VERSION).String()):
		return "it demands an SRT newer than 1.4.1; lower its minversion"
	case has("required flags"), has("agree on SRT flags"):
		return "it has nakreport, tlpktdrop or tsbpd turned off, or is not in live mode; leave those at their defaults"
	case has("live streaming"), has("live congestion control"):
		return "it is not in live mode; give it transtype=live"
	}
	return ""
}

// missesWrap reports whether gosrt has lost count of the wraps of a connection's
// time stamps, which come every 71 minutes. It sees one only if packets come both
// in the 30 s before it and from 30 to 60 s after it. From then on it would deliver
// each packet at once, and so never wait for one that is sent again.
func missesWrap(age, pause time.Duration, timestamp uint32) bool {
	const window = 30 * time.Second
	sinceWrap := time.Duration(timestamp) * time.Microsecond
	switch {
	case age < sinceWrap+2*window:
		return false // there has been no wrap
	case sinceWrap > 2*window:
		return pause > sinceWrap-window
	}
	return pause > sinceWrap+window
}
