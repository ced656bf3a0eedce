package scramble

import (
	"github.com/keyladder/keyladder/internal/stream"
	"github.com/keyladder/keyladder/internal/stream/psi"
	"github.com/keyladder/keyladder/ts"
)

// content is what a PID carries, as far as scrambling cares.
type content uint8

const (
	unknown content = iota
	media           // video or audio
	subtitles
	teletext
	data         // other PES packets
	privateMedia // a private stream that shows no sign of being anything but audio
	sections
	carrier // of a whole stream, as T2-MI and MPE are
	opaque  // scrambled by another system
)

func (c content) isPES() bool { return c >= media && c <= privateMedia }

// declared tells what the PMT says of a component. Types that it does not know
// are left to sniff, since every vendor has private ones for video and audio.
func declared(c ts.Component) content {
	switch c.Type {
	case 0x01, 0x02, 0x03, 0x04, 0x0F, 0x10, 0x11, 0x12, 0x1B, 0x1C, 0x1E, 0x1F, 0x20, 0x21, 0x22, 0x23, 0x24, 0x25,
		0x26, 0x28, 0x29, 0x2A, 0x2B, 0x2D, 0x2E, 0x31, 0x32, 0x33, 0x34, 0x35, 0x36: // ISO/IEC 13818-1
		return media
	case 0x81, 0x87: // AC-3 and E-AC-3 in ATSC
		return media
	}
	if psi.CarriesStream(c) {
		return carrier
	}
	switch c.Type {
	case 0x05, 0x0B, 0x0C, 0x0D, 0x13, 0x16, 0x17, 0x18, 0x19:
		return sections
	case 0x15:
		return data
	}
	result := unknown
	for tag, contents := range c.Descriptors.All() {
		if content := described(tag, contents); content == media || result == unknown {
			result = content
		}
	}
	return result
}

func described(tag uint8, contents []byte) content {
	switch tag {
	case 0x6A, 0x7A, 0x7B, 0x7C: // AC-3, E-AC-3, DTS, AAC
		return media
	case 0x59:
		return subtitles
	case 0x45, 0x46, 0x56: // VBI data, VBI teletext, teletext
		return teletext
	case 0x66, 0xFD: // data broadcast in DVB and in ISDB
		return data
	case 0x7F:
		switch string(contents[:min(len(contents), 1)]) {
		case "\x0E", "\x0F", "\x15", "\x21": // DTS-HD, DTS Neural, AC-4, DTS-UHD
			return media
		case "\x20": // TTML
			return subtitles
		}
	case 0x05:
		switch string(contents[:min(len(contents), 4)]) {
		case "AC-3", "EAC3", "AC-4", "DTS1", "DTS2", "DTS3", "DTSH", "BSSD", "Opus", "mlpa", "HEVC", "VC-1", "drac", "AV01":
			return media
		case "KLVA", "ID3 ", "VANC":
			return data
		}
	}
	return unknown
}

// streamID is [ts.Packet.StreamID], whatever the scrambling bits claim.
func streamID(p ts.Packet) (id uint8, isPES bool) {
	const firstStreamID = 0xBC
	b := p.Payload()
	if len(b) < 4 || string(b[:3]) != "\x00\x00\x01" || b[3] < firstStreamID {
		return 0, false
	}
	return b[3], true
}

// sniff tells what a packet that starts a PES packet or a section looks like.
func sniff(p ts.Packet, declared content) content {
	b := p.Payload()
	id, isPES := streamID(p)
	if declared == carrier { // T2-MI's header looks like a start code now and then
		isPES = isPES && stream.HasPESHeader(b)
	}
	switch {
	case len(b) < 4:
		return unknown
	case !isPES && isMarked(p):
		return opaque
	case !isPES:
		return sniffSection(b)
	case id >= 0xC0 && id <= 0xEF, id == 0xFD: // audio, video, and the extended id of VC-1, Dirac and DTS
		return media
	case id == 0xFA, id == 0xFB: // MPEG-4's sync layer and FlexMux
		return media
	case id == 0xBE: // padding
		return unknown
	case id != 0xBD:
		return data
	}
	return sniffPrivate(b)
}

// sniffSection takes a payload that starts with a pointer.
func sniffSection(b []byte) content {
	const tableMPE, basebandFrame = 0x3E, 0x00
	switch unit := b[min(1+int(b[0]), len(b)):]; {
	case len(unit) == 0:
		return unknown
	case unit[0] == tableMPE:
		return carrier
	case len(unit) > 3 && unit[0] == basebandFrame && unit[2]&0x0F == 0 && unit[3]&0xF8 == 0: // T2-MI's reserved bits
		return carrier
	}
	return sections
}

// sniffPrivate takes the start of a PES packet of private_stream_1.
func sniffPrivate(b []byte) content {
	if len(b) > 8 && len(b) > 10+int(b[8]) && b[6]&0xC0 == 0x80 {
		// EN 300 472 fixes the header's length, and EN 301 775 has a PES packet fill whole packets.
		fills := (int(b[4])<<8+int(b[5])+6)%184 == 0
		switch identifier, next := b[9+int(b[8])], b[10+int(b[8])]; {
		case identifier == 0x0B && next == 0x77, identifier == 0x7F && next == 0xFE, identifier == 0xAC && next&0xFE == 0x40:
			return media // the sync words of AC-3, DTS and AC-4
		case identifier == 0x20 && next == 0x00:
			return subtitles
		case identifier&0xF0 == 0x10 && b[8] == 0x24, identifier >= 0x99 && identifier <= 0x9B && fills:
			return teletext
		}
	}
	return privateMedia
}

// overturns reports whether c, seen later, is believed over an earlier guess. Only
// what calls for more scrambling is, so that the plan comes to rest.
func (c content) overturns(earlier content) bool {
	switch c {
	case media, privateMedia:
		return earlier != media
	case carrier:
		return earlier == unknown || earlier == sections
	}
	return earlier == unknown
}

// judge joins what the PMT declares with what the packets show. Sure signs of
// video or audio overrule the PMT.
func judge(declared, sniffed content) content {
	switch {
	case sniffed == media:
		return media
	case sniffed == privateMedia && (declared == unknown || declared == sections || declared == carrier):
		return media
	case sniffed == carrier && (declared == sections || declared == data):
		return carrier
	case declared == unknown, declared == data && sniffed == sections:
		return sniffed
	}
	return declared
}

// wants reports whether content of a chosen service is to be scrambled.
func (cfg *Config) wants(c content) bool {
	switch c {
	case subtitles:
		return cfg.Subtitles
	case teletext:
		return cfg.Teletext
	case data, carrier:
		return cfg.Data
	}
	return c == media
}
