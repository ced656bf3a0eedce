package wire

// The protocol versions spoken. Their messages differ only in the first byte.
const (
	Version2 = 2
	Version3 = 3
)

// Kind is what a message does. It equals the message_type between ECMG and SCS;
// between EMMG and MUX the message_type is 0x10 higher.
type Kind uint16

// The kinds of message.
const (
	ChannelSetup        Kind = 0x0001
	ChannelTest         Kind = 0x0002
	ChannelStatus       Kind = 0x0003
	ChannelClose        Kind = 0x0004
	ChannelError        Kind = 0x0005
	StreamSetup         Kind = 0x0101
	StreamTest          Kind = 0x0102
	StreamStatus        Kind = 0x0103
	StreamCloseRequest  Kind = 0x0104
	StreamCloseResponse Kind = 0x0105
	StreamError         Kind = 0x0106
	BandwidthRequest    Kind = 0x0107 // EMMG to MUX only
	BandwidthAllocation Kind = 0x0108 // MUX to EMMG only
	Provision           Kind = 0x0201 // CW_provision or data_provision
	ECMResponse         Kind = 0x0202 // ECMG to SCS only
	UserDefined         Kind = 0x8000 // every message_type from here up
)

// Tag is a parameter_type. Its meaning depends on the interface.
type Tag uint16

// Parameters of both interfaces.
const (
	PacketFlag       Tag = 0x0002 // section_TSpkt_flag
	ErrorStatus      Tag = 0x7000
	ErrorInformation Tag = 0x7001
)

// Parameters between ECMG and SCS.
const (
	SuperCASID           Tag = 0x0001
	DelayStart           Tag = 0x0003
	DelayStop            Tag = 0x0004
	TransitionDelayStart Tag = 0x0005
	TransitionDelayStop  Tag = 0x0006
	RepetitionPeriod     Tag = 0x0007
	MaxStreams           Tag = 0x0008
	MinCPDuration        Tag = 0x0009
	LeadCW               Tag = 0x000A
	CWPerMessage         Tag = 0x000B
	MaxCompTime          Tag = 0x000C
	AccessCriteria       Tag = 0x000D
	ECMChannelID         Tag = 0x000E
	ECMStreamID          Tag = 0x000F
	NominalCPDuration    Tag = 0x0010
	CriteriaTransferMode Tag = 0x0011
	CPNumber             Tag = 0x0012
	CPDuration           Tag = 0x0013
	CPCWCombination      Tag = 0x0014
	ECMDatagram          Tag = 0x0015
	ACDelayStart         Tag = 0x0016
	ACDelayStop          Tag = 0x0017
	ECMID                Tag = 0x0019
)

// Parameters between EMMG and MUX.
const (
	ClientID      Tag = 0x0001
	DataChannelID Tag = 0x0003
	DataStreamID  Tag = 0x0004
	Datagram      Tag = 0x0005
	Bandwidth     Tag = 0x0006
	DataType      Tag = 0x0007
	DataID        Tag = 0x0008
)

// Interface is one of the standard's two conversations.
type Interface uint8

// The interfaces, named after their generators.
const (
	ECMG Interface = iota // ECMG and SCS
	EMMG                  // EMMG and MUX
)

func (i Interface) typeOffset() uint16 { return [...]uint16{ECMG: 0, EMMG: 0x10}[i] }

// ChannelTag returns the parameter that names a channel.
func (i Interface) ChannelTag() Tag { return [...]Tag{ECMG: ECMChannelID, EMMG: DataChannelID}[i] }

// StreamTag returns the parameter that names a stream.
func (i Interface) StreamTag() Tag { return [...]Tag{ECMG: ECMStreamID, EMMG: DataStreamID}[i] }

// Kind returns what the message does on this interface.
func (i Interface) Kind(m Message) Kind {
	if m.Type >= uint16(UserDefined) {
		return UserDefined
	}
	return Kind(m.Type - i.typeOffset())
}

// statusTags returns what the standard allows in a channel_status or a
// stream_status, less the parameters that name the channel and the stream.
func (i Interface) statusTags() []Tag {
	if i == EMMG {
		return []Tag{PacketFlag, DataID, DataType}
	}
	return []Tag{
		PacketFlag, ACDelayStart, ACDelayStop, DelayStart, DelayStop, TransitionDelayStart, TransitionDelayStop,
		RepetitionPeriod, MaxStreams, MinCPDuration, LeadCW, CWPerMessage, MaxCompTime, ECMID, CriteriaTransferMode,
	}
}
