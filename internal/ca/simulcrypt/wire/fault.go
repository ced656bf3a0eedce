package wire

import (
	"errors"
	"fmt"
)

// Fault is the meaning of an error_status. The two interfaces number them differently.
type Fault uint8

// The faults of the standard.
const (
	UnknownError Fault = iota
	Unrecoverable
	InvalidMessage
	UnsupportedVersion
	UnknownMessage
	MessageTooLong
	UnknownSystem
	UnknownChannel
	UnknownStream
	UnknownID
	TooManyChannels
	TooManyChannelStreams
	TooManyStreams
	TooFewCWs
	OutOfStorage
	OutOfPower
	UnknownParameter
	WrongLength
	MissingParameter
	InvalidValue
	BandwidthExceeded
	ChannelInUse
	StreamInUse
	IDInUse
	ClientInUse
)

var faults = [...]struct {
	status [2]uint16 // by Interface; 0 where it has none
	text   string
}{
	UnknownError:          {[2]uint16{0x7000, 0x7000}, "unknown error"},
	Unrecoverable:         {[2]uint16{0x7001, 0x7001}, "unrecoverable error"},
	InvalidMessage:        {[2]uint16{0x01, 0x01}, "invalid message"},
	UnsupportedVersion:    {[2]uint16{0x02, 0x02}, "unsupported protocol version"},
	UnknownMessage:        {[2]uint16{0x03, 0x03}, "unknown message type"},
	MessageTooLong:        {[2]uint16{0x04, 0x04}, "message too long"},
	UnknownSystem:         {[2]uint16{0x05, 0x0E}, "unknown Super_CAS_id or client_id"},
	UnknownChannel:        {[2]uint16{0x06, 0x06}, "unknown channel id"},
	UnknownStream:         {[2]uint16{0x07, 0x05}, "unknown stream id"},
	UnknownID:             {[2]uint16{0x12, 0x10}, "unknown ECM_id or data_id"},
	TooManyChannels:       {[2]uint16{0x08, 0x07}, "too many channels"},
	TooManyChannelStreams: {[2]uint16{0x09, 0x08}, "too many streams on the channel"},
	TooManyStreams:        {[2]uint16{0x0A, 0x09}, "too many streams on the server"},
	TooFewCWs:             {[2]uint16{0x0B, 0}, "too few control words"},
	OutOfStorage:          {[2]uint16{0x0C, 0}, "out of storage"},
	OutOfPower:            {[2]uint16{0x0D, 0}, "out of computing power"},
	UnknownParameter:      {[2]uint16{0x0E, 0x0A}, "unknown parameter"},
	WrongLength:           {[2]uint16{0x0F, 0x0B}, "wrong parameter length"},
	MissingParameter:      {[2]uint16{0x10, 0x0C}, "mandatory parameter missing"},
	InvalidValue:          {[2]uint16{0x11, 0x0D}, "invalid parameter value"},
	BandwidthExceeded:     {[2]uint16{0, 0x0F}, "bandwidth exceeded"},
	ChannelInUse:          {[2]uint16{0x13, 0x11}, "channel id already in use"},
	StreamInUse:           {[2]uint16{0x14, 0x12}, "stream id already in use"},
	IDInUse:               {[2]uint16{0x15, 0x13}, "ECM_id or data_id already in use"},
	ClientInUse:           {[2]uint16{0, 0x14}, "client_id already in use"},
}

// Refusal is the content of a channel_error or a stream_error, ours or the peer's.
type Refusal struct {
	Fault  Fault
	Tag    Tag    // the parameter at fault, or 0
	Reason string // more words, or none
	status uint16 // as the peer sent it
}

func (r *Refusal) Error() string {
	text := faults[r.Fault].text
	if r.status != 0 {
		text = fmt.Sprintf("error 0x%04X, %s", r.status, text)
	}
	if r.Tag != 0 {
		text += fmt.Sprintf(" (0x%04X)", uint16(r.Tag))
	}
	if r.Reason != "" {
		text += ": " + r.Reason
	}
	return text
}

// IsFault reports whether err is a refusal for one of the faults.
func IsFault(err error, among ...Fault) bool {
	if refusal, ok := errors.AsType[*Refusal](err); ok {
		for _, fault := range among {
			if refusal.Fault == fault {
				return true
			}
		}
	}
	return false
}

// ErrorParams returns the parameters that tell a peer of the refusal.
func (i Interface) ErrorParams(r *Refusal) []Param {
	params := []Param{Uint16(ErrorStatus, faults[r.Fault].status[i])}
	switch {
	case r.Reason != "":
		params = append(params, Bytes(ErrorInformation, []byte(r.Reason)))
	case r.Tag != 0:
		params = append(params, Uint16(ErrorInformation, uint16(r.Tag)))
	}
	return params
}

// Refusal reads a peer's error message.
func (i Interface) Refusal(m Message) *Refusal {
	r := &Refusal{status: m.Fields().Uint16(ErrorStatus)}
	for fault, entry := range faults {
		if r.status != 0 && entry.status[i] == r.status {
			r.Fault = Fault(fault)
		}
	}
	if info := m.Fields().Bytes(ErrorInformation); len(info) == 2 {
		r.Tag = Tag(m.Fields().Uint16(ErrorInformation))
	} else if isPlainText(info) {
		r.Reason = string(info)
	}
	return r
}

// isPlainText reports whether a peer's words are fit for one line of a terminal.
func isPlainText(text []byte) bool {
	const maxLength = 300
	for _, c := range text {
		if c < ' ' || c > '~' {
			return false
		}
	}
	return len(text) <= maxLength
}
