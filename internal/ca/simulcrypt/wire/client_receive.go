package wire

import "time"

// receive handles the peer's messages until the connection fails.
func (c *Client) receive(address []Param) error {
	for {
		m, err := c.conn.Receive(time.Time{})
		switch kind := c.conn.Kind(m); {
		case IsFault(err, InvalidMessage):
			c.send(wholeChannel, ChannelError, c.conn.ErrorParams(&Refusal{Fault: InvalidMessage}))
			err = c.conn.Charge(CostOfFault)
		case err != nil:
		case kind == ChannelError:
			err = c.refusal(m)
		default:
			if kind == ChannelStatus {
				c.conn.Address(m.Version, address...) // some peers answer in their own version
			}
			err = c.handle(kind, m)
		}
		if err != nil {
			return err
		}
	}
}

func (c *Client) handle(kind Kind, m Message) error {
	about := wholeChannel
	if fields := m.Fields(); kind >= StreamSetup {
		about = subject(fields.Uint16(c.conn.StreamTag()))
		if fields.Err() != nil {
			return c.conn.Charge(CostOfChatter)
		}
	}
	if kind == ChannelTest || kind == StreamTest {
		c.answerTest(about)
		return c.conn.Charge(CostOfChatter)
	}

	c.mu.Lock()
	pending, testOwed := c.waiting[about], false
	asked := pending != nil && pending.answers(kind, m)
	if asked {
		delete(c.waiting, about)
		if about != wholeChannel {
			c.lastAnswer = time.Now()
		}
		if kind == ChannelStatus || kind == StreamStatus {
			c.status[about] = c.standardStatus(m.Params)
			testOwed, c.testOwed = c.testOwed, false
		}
	}
	c.mu.Unlock()

	if testOwed {
		c.answerTest(wholeChannel)
	}
	if asked {
		pending.answer <- m
		return nil
	}
	if c.unasked != nil && (kind == StreamError || kind == BandwidthAllocation) {
		c.unasked(kind, m)
	}
	return c.conn.Charge(CostOfChatter)
}

// answerTest repeats the status that the peer gave, as the standard has it.
func (c *Client) answerTest(about subject) {
	c.mu.Lock()
	status, open := c.status[about]
	if pending := c.waiting[about]; !open && pending != nil && pending.Kind == StreamSetup {
		status, open = c.standardStatus(pending.Params), true
		if c.conn.Interface == ECMG {
			status = append(status, Uint8(CriteriaTransferMode, 0))
		}
	}
	c.testOwed = c.testOwed || !open && about == wholeChannel
	c.mu.Unlock()

	switch {
	case open && about == wholeChannel:
		c.send(about, ChannelStatus, status)
	case open:
		c.send(about, StreamStatus, status)
	case about != wholeChannel:
		c.send(about, StreamError, c.conn.ErrorParams(&Refusal{Fault: UnknownStream}))
	}
}
