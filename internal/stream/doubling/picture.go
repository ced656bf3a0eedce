package doubling

import (
	"bytes"

	"github.com/keyladder/keyladder/ts"
)

// The stream types whose pictures can be told apart.
const typeMPEG1, typeMPEG2, typeH264, typeHEVC, typeVVC = 0x01, 0x02, 0x1B, 0x24, 0x33

// IsVideo reports whether a stream type is one of the usual ones for video.
func IsVideo(streamType uint8) bool {
	return bytes.IndexByte([]byte{typeMPEG1, typeMPEG2, typeH264, typeHEVC, typeVVC}, streamType) >= 0
}

// startsKeyPicture reports whether a packet that starts a PES packet starts a picture on which others depend.
func startsKeyPicture(p ts.Packet, streamType uint8) bool {
	const randomAccess = 0x40
	if field := p.AdaptationField(); len(field) > 0 && field[0]&randomAccess != 0 {
		return true
	}
	for rest, found := p.Payload(), true; found; {
		if _, rest, found = bytes.Cut(rest, []byte{0, 0, 1}); len(rest) > 0 && opensSequence(rest[0], streamType) {
			return true
		}
	}
	return false
}

// opensSequence takes the byte after a start code.
func opensSequence(code byte, streamType uint8) bool {
	const sequenceHeader, h264SPS, hevcVPS = 0xB3, 7, 32
	switch streamType {
	case typeMPEG1, typeMPEG2:
		return code == sequenceHeader
	case typeH264:
		return code&0x9F == h264SPS
	case typeHEVC:
		return code>>1 == hevcVPS
	}
	return false
}
