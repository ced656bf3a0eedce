package inspect

import (
	"fmt"
	"strings"

	"github.com/keyladder/keyladder/internal/ca/bissca"
	"github.com/keyladder/keyladder/internal/format/dvbtext"
	"github.com/keyladder/keyladder/ts"
)

const (
	video     = "video"
	audio     = "audio"
	subtitles = "subtitles"
	teletext  = "teletext"
	data      = "data"

	keyladder = "Keyladder"
)

func isMedia(kind string) bool { return kind == video || kind == audio }

var fixedUses = map[ts.PID]string{
	ts.PATPID: "PAT", ts.CATPID: "CAT", 0x0002: "TSDT", nitPID: "NIT", ts.SDTPID: "SDT", ts.EITPID: "EIT",
	0x0013: "RST", tdtPID: "TDT", 0x0015: "MIP", 0x001E: "DIT", 0x001F: "SIT", atscPID: "PSIP", ts.NullPID: "null",
}

type coding struct{ kind, codec string }

var streamTypes = map[uint8]coding{
	0x01: {video, "MPEG-1"}, 0x02: {video, "MPEG-2"}, 0x10: {video, "MPEG-4"}, 0x1B: {video, "H.264"},
	0x24: {video, "HEVC"}, 0x33: {video, "VVC"}, 0x20: {video, "MVC"}, 0x21: {video, "JPEG 2000"}, 0x32: {video, "JPEG XS"},
	0x03: {audio, "MPEG-1"}, 0x04: {audio, "MPEG-2"}, 0x0F: {audio, "AAC"}, 0x11: {audio, "AAC LATM"},
	0x81: {audio, "AC-3"}, 0x87: {audio, "E-AC-3"}, 0x1C: {audio, "MPEG-4"}, 0x2D: {audio, "MPEG-H"},
	0x05: {data, "private sections"}, 0x0B: {data, "DSM-CC"}, 0x0C: {data, "DSM-CC"}, 0x0D: {data, "DSM-CC"},
	0x86: {data, "SCTE-35"},
}

var descriptorTags = map[uint8]coding{
	0x6A: {audio, "AC-3"}, 0x7A: {audio, "E-AC-3"}, 0x7B: {audio, "DTS"}, 0x7C: {audio, "AAC"},
	0x59: {subtitles, "DVB"}, 0x56: {teletext, "EBU"},
}

const tagRegistration, tagExtension = 0x05, 0x7F

var registrations = map[string]coding{
	"AV01": {video, "AV1"}, "VC-1": {video, "VC-1"}, "AC-3": {audio, "AC-3"}, "Opus": {audio, "Opus"}, "BSSD": {audio, "AES3"},
	"KLVA": {data, "KLV"}, "ID3 ": {data, "ID3"},
}

var extensionTags = map[uint8]coding{0x0E: {audio, "DTS-HD"}, 0x15: {audio, "AC-4"}, 0x20: {subtitles, "TTML"}}

func describe(c ts.Component) (kind, codec string) {
	if known, ok := streamTypes[c.Type]; ok {
		return known.kind, known.codec
	}
	for tag, contents := range c.Descriptors.All() {
		known, ok := descriptorTags[tag]
		switch {
		case tag == tagRegistration && len(contents) >= 4:
			known, ok = registrations[string(contents[:4])]
		case tag == tagExtension && len(contents) >= 1:
			known, ok = extensionTags[contents[0]]
		}
		if ok {
			return known.kind, known.codec
		}
	}
	return data, fmt.Sprintf("type 0x%02X", c.Type)
}

// language returns the code that opens a language, teletext or subtitling descriptor.
func language(c ts.Component) string {
	const tagLanguage, tagTeletext, tagSubtitling, codeSize = 0x0A, 0x56, 0x59, 3
	for tag, contents := range c.Descriptors.All() {
		if (tag == tagLanguage || tag == tagTeletext || tag == tagSubtitling) && len(contents) >= codeSize {
			return strings.ToLower(dvbtext.Decode(contents[:codeSize]))
		}
	}
	return ""
}

var scramblingModes = map[uint8]string{0x01: "csa", 0x02: "csa", 0x03: "csa3", 0x10: "cissa", 0x70: "idsa"}

// scramblingMode names the contents of a scrambling_descriptor. Without one DVB
// uses CSA, but other broadcast systems do not, so nothing is claimed.
func scramblingMode(contents []byte) string {
	if len(contents) == 0 {
		return ""
	}
	if name, ok := scramblingModes[contents[0]]; ok {
		return name
	}
	return fmt.Sprintf("mode 0x%02X", contents[0])
}

// systemFamilies are the commonest blocks of CA_system_ids, by their high byte.
var systemFamilies = map[uint8]string{
	0x01: "Mediaguard", 0x05: "Viaccess", 0x06: "Irdeto", 0x09: "VideoGuard", 0x0B: "Conax",
	0x0D: "CryptoWorks", 0x0E: "PowerVu", 0x18: "Nagravision", 0x26: "BISS",
}

func systemName(id uint16) string {
	if id == bissca.SystemID {
		return "BISS-CA"
	}
	if name, ok := systemFamilies[uint8(id>>8)]; ok {
		return name
	}
	return "unknown"
}
