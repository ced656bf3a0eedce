package transport

import (
	"context"
	"fmt"
	"time"

	srt "github.com/datarhei/gosrt"
	"golang.org/x/sync/errgroup"
)

// maxHeldCallers bounds the callers that wait for room.
const maxHeldCallers = 16

func (c *srtConnector) accept(listener srt.Listener) {
	context.AfterFunc(c.ctx, listener.Close)
	defer listener.Close()
	var held errgroup.Group
	held.SetLimit(maxHeldCallers)
	defer held.Wait() //nolint:errcheck // none fails
	for {
		request, err := listener.Accept2()
		if err != nil {
			if c.ctx.Err() == nil {
				c.user.fail(fmt.Errorf("cannot listen on %s: %w", c.url, cause(err)))
			}
			return
		}
		backdate(request, c.callerStart)
		if code, reason := c.objection(request); reason != "" {
			c.refuse(request, code, reason)
		} else if !held.TryGo(func() error { c.admit(request); return nil }) {
			c.refuse(request, srt.REJ_RESOURCE, noRoom)
		}
	}
}

const noRoom = "there is no room for another caller"

// admit holds its answer back until it is sure that there is no room. A sender that
// has crashed calls again before its silence shows, and some never recover from a refusal.
func (c *srtConnector) admit(request srt.ConnRequest) {
	const recheck = 20 * time.Millisecond
	deadline := time.Now().Add(time.Duration(c.latency.Load()) + takeoverSilence + retryInterval)
	for !c.letIn(request) && sleep(c.ctx, recheck) {
		if time.Now().After(deadline) {
			c.refuse(request, srt.REJ_RESOURCE, noRoom)
			return
		}
	}
}

// letIn reports whether there was room.
func (c *srtConnector) letIn(request srt.ConnRequest) bool {
	c.door.Lock()
	defer c.door.Unlock()
	if !c.user.hasRoom() {
		return false
	}
	if conn, err := request.Accept(); err == nil {
		c.running.Go(c.join(conn))
	}
	return true
}

func (c *srtConnector) refuse(request srt.ConnRequest, code srt.RejectionReason, reason string) {
	c.log.Warn("an SRT caller was refused", "peer", request.RemoteAddr().String(), "reason", reason)
	request.Reject(code)
}

func (c *srtConnector) objection(request srt.ConnRequest) (srt.RejectionReason, string) {
	switch passphrase := c.config.Passphrase; {
	case passphrase == "" && request.IsEncrypted():
		return srt.REJ_UNSECURE, "it has a passphrase and we have none"
	case passphrase != "" && (!request.IsEncrypted() || request.Version() < 5):
		return srt.REJ_UNSECURE, "it has no passphrase, or speaks an SRT older than 1.3"
	case passphrase != "" && request.SetPassphrase(passphrase) != nil:
		return srt.REJ_BADSECRET, "its passphrase differs"
	case c.config.StreamId != "" && request.StreamId() != c.config.StreamId:
		return srt.REJ_PEER, "its streamid differs"
	}
	return 0, ""
}
