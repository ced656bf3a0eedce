package wire

import (
	"bytes"
	"context"
	"errors"
	"net"
	"slices"
	"sync"
	"time"
)

// A peer that is busy answering other streams gets this long for one answer.
const maxWait = time.Minute

// Client is the end that opens a channel: an SCS or an EMMG. It answers the
// peer's tests by itself. Calls on different streams may overlap.
type Client struct {
	conn    *Conn
	unasked func(Kind, Message)
	ctx     context.Context
	end     context.CancelCauseFunc

	mu         sync.Mutex
	status     map[subject][]Param // what a test is answered with
	testOwed   bool                // a channel_test came ahead of the first channel_status
	waiting    map[subject]*call
	lastAnswer time.Time
	keysSent   bool
}

// subject is a stream id, or wholeChannel.
type subject int

const wholeChannel subject = -1

type call struct {
	Request
	answer chan Message
}

// Request is a message that has an answer.
type Request struct {
	Kind, Answer Kind
	Params       []Param
	Work         time.Duration // the time that the peer needs, on top of Patience
}

// Channel describes a channel to open.
type Channel struct {
	Interface Interface
	Version   uint8
	Address   []Param // what names it in every message
	Setup     []Param
	// Unasked, if set, gets stream errors and bandwidth allocations that answer no call.
	Unasked func(Kind, Message)
}

// Open connects, sets the channel up, and returns the peer's channel_status.
func Open(ctx context.Context, e Endpoint, channel Channel) (*Client, Message, error) {
	socket, err := e.dial(ctx)
	if err != nil {
		return nil, Message{}, err
	}
	return openOn(ctx, socket, channel)
}

func openOn(ctx context.Context, socket net.Conn, channel Channel) (*Client, Message, error) {
	c := &Client{
		conn:    NewConn(socket, channel.Interface),
		unasked: channel.Unasked,
		status:  map[subject][]Param{},
		waiting: map[subject]*call{},
	}
	c.conn.Address(channel.Version, channel.Address...)
	c.ctx, c.end = context.WithCancelCause(context.Background())
	setup := c.expect(wholeChannel, Request{Kind: ChannelSetup, Answer: ChannelStatus, Params: channel.Setup})
	c.send(wholeChannel, ChannelSetup, channel.Setup)
	go func() { c.Abort(c.receive(channel.Address)) }()
	status, err := c.await(ctx, wholeChannel, setup)
	if err != nil {
		c.Abort(err)
		return nil, Message{}, err
	}
	return c, status, nil
}

// Done is closed when the connection has ended.
func (c *Client) Done() <-chan struct{} { return c.ctx.Done() }

// Err says why the connection has ended, or is nil.
func (c *Client) Err() error { return context.Cause(c.ctx) }

// Abort ends the connection for the given reason.
func (c *Client) Abort(reason error) {
	c.end(reason)
	c.conn.Close()
}

// Close closes the streams that are open and the channel, and takes a second at most.
func (c *Client) Close() {
	defer c.Abort(net.ErrClosed)
	defer time.AfterFunc(time.Second, func() { c.Abort(ErrIdle) }).Stop()
	var closing sync.WaitGroup
	c.mu.Lock()
	for about := range c.status {
		if about != wholeChannel {
			closing.Go(func() { c.CloseStream(uint16(about)) })
		}
	}
	c.mu.Unlock()
	closing.Wait()
	c.send(wholeChannel, ChannelClose, nil)
	// Closing over an answer that is still on its way would destroy our last words.
	if c.conn.closeWrite() {
		<-c.Done()
	}
}

// CloseStream closes a stream, and waits a second at most for the peer to agree.
func (c *Client) CloseStream(stream uint16) {
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	_, _ = c.Call(ctx, stream, Request{Kind: StreamCloseRequest, Answer: StreamCloseResponse})
	c.forget(subject(stream))
}

func (c *Client) forget(about subject) {
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.status, about)
}

// Test asks the peer for the channel's status.
func (c *Client) Test(ctx context.Context, params ...Param) (Message, error) {
	return c.call(ctx, wholeChannel, Request{Kind: ChannelTest, Answer: ChannelStatus, Params: params})
}

// Call sends a request about a stream and returns the answer. A stream_error is
// a *Refusal. A peer that does not answer in time loses the connection.
func (c *Client) Call(ctx context.Context, stream uint16, request Request) (Message, error) {
	return c.call(ctx, subject(stream), request)
}

// Send sends a message that has no answer. A failure ends the connection.
func (c *Client) Send(stream uint16, kind Kind, params ...Param) {
	c.send(subject(stream), kind, params)
}

func (c *Client) send(about subject, kind Kind, params []Param) {
	var err error
	if about == wholeChannel {
		err = c.conn.Send(kind, params...)
	} else {
		err = c.conn.SendStream(kind, uint16(about), params...)
	}
	if err != nil {
		c.Abort(Cause(err))
	}
}

func (c *Client) call(ctx context.Context, about subject, request Request) (Message, error) {
	pending := c.expect(about, request)
	c.send(about, request.Kind, request.Params)
	return c.await(ctx, about, pending)
}

func (c *Client) expect(about subject, request Request) *call {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.keysSent = c.keysSent || request.Kind == Provision
	c.waiting[about] = &call{request, make(chan Message, 1)}
	return c.waiting[about]
}

func (c *Client) await(ctx context.Context, about subject, pending *call) (Message, error) {
	defer func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		if c.waiting[about] == pending {
			delete(c.waiting, about)
		}
	}()
	began, allowed := time.Now(), Patience+pending.Work
	timer := time.NewTimer(allowed)
	defer timer.Stop()
	for {
		select {
		case m := <-pending.answer:
			if c.conn.Kind(m) == StreamError {
				return Message{}, c.refusal(m)
			}
			return m, nil
		case <-ctx.Done():
			return Message{}, ctx.Err()
		case <-c.Done():
			if len(pending.answer) == 0 {
				return Message{}, c.Err()
			}
		case <-timer.C:
			c.mu.Lock()
			left := min(allowed-time.Since(c.lastAnswer), maxWait-time.Since(began))
			c.mu.Unlock()
			if left > 0 {
				timer.Reset(left)
			} else {
				c.Abort(ErrIdle)
			}
		}
	}
}

// refusal drops the peer's own words once it has been given keys, which they might repeat.
func (c *Client) refusal(m Message) *Refusal {
	r := c.conn.Refusal(m)
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.keysSent {
		r.Reason = ""
	}
	return r
}

// answers reports whether m answers the call, as opposed to one that was given up.
func (p *call) answers(kind Kind, m Message) bool {
	if kind == ECMResponse && p.Answer == ECMResponse && m.Has(CPNumber) {
		return bytes.Equal(m.Fields().Bytes(CPNumber), Message{Params: p.Params}.Fields().Bytes(CPNumber))
	}
	return kind == p.Answer || kind == StreamError
}

// standardStatus returns the parameters of a status that the standard allows us to repeat.
func (c *Client) standardStatus(params []Param) []Param {
	allowed := c.conn.statusTags()
	return slices.DeleteFunc(slices.Clone(params), func(p Param) bool { return !slices.Contains(allowed, p.Tag) })
}

// IsUnreachable reports whether err came from connecting, before any message.
func IsUnreachable(err error) bool {
	socket, ok := errors.AsType[*net.OpError](err)
	return ok && socket.Op == "dial"
}
